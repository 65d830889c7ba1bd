FROM docker.io/library/rust:1.95-bookworm AS build
WORKDIR /source
COPY Cargo.toml Cargo.lock ./
COPY src src
COPY benches benches
RUN cargo build --locked --release

# To pack a binary that is already built: --build-context binary=FOLDER
FROM scratch AS binary
COPY --from=build /source/target/release/p2pagent /

FROM docker.io/library/debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates tini tzdata \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 4080 p2pagent \
    && useradd --uid 4080 --gid 4080 --home-dir /var/lib/p2pagent p2pagent \
    && install -d -m 750 -o p2pagent -g p2pagent /var/lib/p2pagent
COPY --from=binary /p2pagent /usr/local/bin/

# By number, so that Kubernetes can see that it is not root.
USER 4080:4080
WORKDIR /var/lib/p2pagent
VOLUME /var/lib/p2pagent
EXPOSE 4080 8443
HEALTHCHECK --interval=30s --timeout=15s --start-period=5m CMD ["p2pagent", "health"]
# tini reaps the processes that hooks leave behind.
ENTRYPOINT ["tini", "--", "p2pagent"]
CMD ["-e"]
