FROM python:3.12-slim

COPY pyproject.toml README.md /source/
COPY migrations /source/migrations
COPY tdroute /source/tdroute
RUN pip install --no-cache-dir "/source[geo,dask,metrics]" && useradd --create-home tdroute

USER tdroute
WORKDIR /home/tdroute
# The user cannot write beside the installed sources, where compiled kernels are otherwise kept.
ENV NUMBA_CACHE_DIR=/home/tdroute/kernels
ENTRYPOINT ["tdroute"]
CMD ["run"]
