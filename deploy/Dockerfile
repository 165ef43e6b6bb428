FROM python:3.12-slim-bookworm
COPY pyproject.toml README.md LICENSE /src/
COPY connectors /src/connectors
COPY twin /src/twin
RUN pip install --no-cache-dir "/src[sql,opcua]" && useradd --system twin && install -d -o twin /var/lib/twin
USER twin
ENV TWIN_STATE=/var/lib/twin/state TWIN_CACHE_DIR=/var/lib/twin/cache PYTHONUNBUFFERED=1
VOLUME /var/lib/twin
EXPOSE 8000
HEALTHCHECK --start-period=2m CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:8000/healthz')"]
CMD ["twin", "serve", "/etc/twin/plant.toml", "--host", "0.0.0.0"]
