# From the top of the checkout: docker build -f packaging/docker/Dockerfile -t picket .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -buildvcs=false -trimpath -ldflags "-s -w" -o /image/usr/local/bin/picket ./cmd/picket \
    && for name in server sentinel check-rdb check-aof; do \
        ln -s picket /image/usr/local/bin/redis-$name && ln -s picket /image/usr/local/bin/valkey-$name || exit 1; \
    done \
    && mkdir -p /image/usr/share/doc/picket \
    && packaging/notices.sh >/image/usr/share/doc/picket/THIRD-PARTY-NOTICES \
    && mkdir /empty

FROM scratch
COPY --from=build /image /
COPY --from=build --chown=65532:65532 /empty /data
COPY --from=build --chown=65532:65532 /empty /tmp
ENV PATH=/usr/local/bin
USER 65532:65532
WORKDIR /data
VOLUME /data
EXPOSE 6379 26379
# Besides its own subcommands, picket takes a Redis program's name, or a server's file and flags.
ENTRYPOINT ["picket"]
CMD ["redis-server"]
