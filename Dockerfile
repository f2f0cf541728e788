FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md constraints.txt ./
COPY app app
COPY migrations migrations
COPY schemas schemas
RUN python -m venv /opt/stanford \
    && /opt/stanford/bin/pip install --no-cache-dir -c constraints.txt ".[postgres,s3]"

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /data stanford \
    && install -d -o stanford -g stanford -m 0700 /data /backup
COPY --from=build /opt/stanford /opt/stanford
COPY deploy/healthcheck.py /opt/healthcheck.py
ENV PATH=/opt/stanford/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    STANFORD_DATA_DIR=/data \
    STANFORD_HOST=0.0.0.0 \
    STANFORD_PORT=8000
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=15s --start-period=60s CMD ["python", "/opt/healthcheck.py"]
ENTRYPOINT ["stanford"]
CMD ["serve"]
