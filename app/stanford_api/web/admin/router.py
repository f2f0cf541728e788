"""`/admin`: the JSON API, and the documents of every API."""

from fastapi import APIRouter

from stanford_api.web.admin import openapi, v1

router = APIRouter()
router.include_router(v1.router)
router.include_router(openapi.router)
