/* Preloaded into a server. Before each call that changes a file under $DISK_ROOT, it asks the
   test at $DISK_SOCKET, which answers 0 to let the call through, or an errno to fail it. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static int refused(const char *call, const char *path, const char *target) {
    const char *root = getenv("DISK_ROOT"), *name = getenv("DISK_SOCKET");
    if (!root || !name || strncmp(path, root, strlen(root)) != 0) return 0;

    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", name);
    char question[2 * PATH_MAX + 64];
    int length = snprintf(question, sizeof question, "%d\n%s\n%s\n%s", getpid(), call, path, target);
    unsigned char answer;
    ssize_t got;
    int peer = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    if (connect(peer, (struct sockaddr *)&address, sizeof address) != 0) abort();
    send(peer, question, length, MSG_NOSIGNAL);
    do got = recv(peer, &answer, 1, 0); while (got < 0 && errno == EINTR);
    if (got != 1) abort();
    close(peer);
    errno = answer;
    return answer;
}

static int refused_on(const char *call, int descriptor) {
    char entry[64], path[PATH_MAX] = "";
    snprintf(entry, sizeof entry, "/proc/self/fd/%d", descriptor);
    return readlink(entry, path, sizeof path - 1) > 0 && refused(call, path, "");
}

#define GUARD(type, name, parameters, arguments, refusal) \
    type name parameters { return (refusal) ? -1 : REAL(name) arguments; }

GUARD(ssize_t, write, (int f, const void *b, size_t n), (f, b, n), refused_on("write", f))
GUARD(ssize_t, pwrite, (int f, const void *b, size_t n, off_t o), (f, b, n, o),
      refused_on("write", f))
GUARD(ssize_t, pwrite64, (int f, const void *b, size_t n, off64_t o), (f, b, n, o),
      refused_on("write", f))
GUARD(int, ftruncate, (int f, off_t n), (f, n), refused_on("truncate", f))
GUARD(int, ftruncate64, (int f, off64_t n), (f, n), refused_on("truncate", f))
GUARD(int, fsync, (int f), (f), refused_on("sync", f))
GUARD(int, fdatasync, (int f), (f), refused_on("sync", f))
GUARD(int, mkdir, (const char *p, mode_t m), (p, m), refused("mkdir", p, ""))
GUARD(int, unlink, (const char *p), (p), refused("unlink", p, ""))
GUARD(int, rename, (const char *p, const char *t), (p, t), refused("rename", p, t))
GUARD(int, link, (const char *p, const char *t), (p, t), refused("link", p, t))
GUARD(int, linkat, (int d, const char *p, int e, const char *t, int f), (d, p, e, t, f),
      refused("link", p, t))

#define GUARD_OPEN(name)                                                                   \
    int name(const char *path, int flags, ...) {                                           \
        va_list rest;                                                                      \
        va_start(rest, flags);                                                             \
        mode_t mode = va_arg(rest, mode_t);                                                \
        va_end(rest);                                                                      \
        int creates = (flags & O_TMPFILE) == O_TMPFILE || (flags & O_CREAT && access(path, F_OK)); \
        return creates && refused("create", path, "") ? -1 : REAL(name)(path, flags, mode); \
    }

GUARD_OPEN(open)
GUARD_OPEN(open64)
