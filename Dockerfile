FROM python:3.11-slim AS build
# For vqf, which has no wheel for ARM Linux. The compiler stays in this stage.
RUN apt-get update && apt-get install -y --no-install-recommends g++
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY drivers drivers
COPY imu_service imu_service
# EXTRAS=all adds every extra.
ARG EXTRAS=mqtt
RUN python -m venv /opt/imu && /opt/imu/bin/pip install --no-cache-dir ".[${EXTRAS}]"

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --no-create-home imu && install -d -o imu -g imu /data
COPY --from=build /opt/imu /opt/imu
# On this address the service does not start without IMU_SERVICE_TOKEN or IMU_SERVICE_NO_AUTH.
ENV PATH=/opt/imu/bin:$PATH IMU_SERVICE_HOST=0.0.0.0 IMU_SERVICE_PORT=8000 IMU_SERVICE_DATA=/data
USER 10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=10s --start-period=30s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['IMU_SERVICE_PORT']), timeout=5); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["imu-service"]
CMD ["serve"]
