FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY core core
COPY runtime runtime
COPY services services
COPY workers workers
COPY cli cli
# pip compiles the bytecode here, since the running container cannot write it.
RUN python -m venv /opt/indexloom \
    && /opt/indexloom/bin/pip install --no-cache-dir --constraint constraints.txt ".[tracing]"

FROM python:3.11-slim
COPY --from=build /opt/indexloom /opt/indexloom
ENV PATH=/opt/indexloom/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /tmp
ENTRYPOINT ["indexloom"]
CMD ["--help"]
