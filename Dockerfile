FROM python:3.12-slim

# osmium's wheel links to libexpat, which the slim image lacks.
RUN apt-get update && apt-get install -y --no-install-recommends libexpat1 && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml README.md /source/
COPY migrations /source/migrations
COPY tdroute /source/tdroute
RUN pip install --no-cache-dir "/source[geo,dask,web]" && useradd --create-home tdroute

USER tdroute
WORKDIR /home/tdroute
# The user cannot write beside the installed sources, where compiled kernels are otherwise kept.
ENV NUMBA_CACHE_DIR=/home/tdroute/kernels
# The code is for the CPU that builds the image. On another kind, `run` and `serve` compile again before they are ready.
RUN tdroute compile
ENTRYPOINT ["tdroute"]
CMD ["run"]
