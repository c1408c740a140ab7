# Any Debian or Ubuntu image with Node 20.19 or later will do. See docs/deployment.md.
ARG BASE_IMAGE=node:24-bookworm-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /source
COPY . .
RUN npm run package \
 && npm install --global --prefix /opt/pinrun --ignore-scripts --no-audit --no-fund ./pinrun-*.tgz

FROM ${BASE_IMAGE}
RUN apt-get update \
 && apt-get install --yes --no-install-recommends bubblewrap ca-certificates git openssh-client python3 tini \
 && rm -rf /var/lib/apt/lists/* \
 && groupadd --gid 10001 pinrun \
 && useradd --uid 10001 --gid pinrun --create-home pinrun \
 && install --directory --owner pinrun --group pinrun /data /workspaces
COPY --from=build /opt/pinrun /opt/pinrun
RUN ln -s /opt/pinrun/bin/pinrun /usr/local/bin/pinrun

USER 10001:10001
WORKDIR /data
VOLUME /data
ENV PINRUN_HOST=0.0.0.0 PINRUN_SANDBOX=required
EXPOSE 8000
HEALTHCHECK --interval=10s --start-period=30s \
  CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.PINRUN_PORT ?? 8000}/health`).then((answer) => process.exit(answer.ok ? 0 : 1))"]
# tini collects the processes that scripts leave behind, which Node does not do as process 1.
ENTRYPOINT ["tini", "--", "pinrun"]
CMD ["serve", "--demo"]
