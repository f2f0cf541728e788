"""`/admin/v1`: one router for each kind of thing."""

from fastapi import APIRouter

from stanford_api.web.admin.routes import (
    assignments,
    audit,
    files,
    forwards,
    grants,
    inboxes,
    machines,
    objects,
    organisations,
    rejections,
    sources,
    users,
)

router = APIRouter()
router.include_router(users.router)
router.include_router(machines.router)
router.include_router(grants.router)
router.include_router(organisations.router)
router.include_router(assignments.router)
router.include_router(files.router)
router.include_router(rejections.router)
router.include_router(objects.router)
router.include_router(inboxes.router)
router.include_router(sources.router)
router.include_router(forwards.router)
router.include_router(audit.router)
