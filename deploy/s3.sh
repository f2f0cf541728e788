#!/bin/sh
# Runs SeaweedFS as the fleet's S3 store. /tmp/ready appears once the bucket can be used.
set -eu

# Without keys, SeaweedFS would let everybody in.
: "${AWS_ACCESS_KEY_ID:?}" "${AWS_SECRET_ACCESS_KEY:?Set FLEET_S3_SECRET in .env}"

admin() {
    echo "$1" | timeout 20 weed shell -master=127.0.0.1:9333 -filer=127.0.0.1:8888 2>&1
}

# By default SeaweedFS acknowledges a write before it is on disk.
prepare() {
    admin "fs.configure -locationPrefix=/buckets/ -fsync -volumeGrowthCount=1 -apply" |
        grep -q '"fsync": *true' || return 1
    admin "s3.bucket.list" | grep -qw stanford || admin "s3.bucket.create -name stanford" || true
    admin "s3.bucket.list" | grep -qw stanford
}

rm -f /tmp/ready
(
    until prepare; do
        kill -0 $$ || exit
        sleep 1
    done
    touch /tmp/ready
    # A replica that is killed in mid-upload leaves parts behind.
    while kill -0 $$; do
        admin "s3.clean.uploads -timeAgo=24h" || true
        sleep 3600
    done
) &

# Only the S3 gateway, which asks for keys, listens beyond this container.
exec weed server -dir=/data -ip=127.0.0.1 -ip.bind=127.0.0.1 \
    -master.port=9333 -master.telemetry=false -master.electionTimeout=1s \
    -master.volumeSizeLimitMB=1024 -volume.port=8080 -volume.max=0 -filer.port=8888 \
    -s3 -s3.ip.bind=0.0.0.0 -s3.port=8333 -s3.port.iceberg=0 -s3.port.lance=0 "$@"
