# docker build -t yangbridge .
# docker run --rm yangbridge demo
# docs/operations.md says how to run the gateway with a config file.
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=devel
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /out/usr/bin/yangbridge ./cmd/yangbridge \
 && install -D -m 644 /etc/ssl/certs/ca-certificates.crt /out/etc/ssl/certs/ca-certificates.crt \
 && install -d -m 1777 /out/tmp \
 && install -d -m 700 /state

FROM scratch
COPY --from=build /out/ /
COPY --from=build --chown=65532:65532 /state /var/lib/yangbridge
USER 65532:65532
ENV PATH=/usr/bin HOME=/var/lib/yangbridge
WORKDIR /var/lib/yangbridge
VOLUME /var/lib/yangbridge
EXPOSE 9339 8639
ENTRYPOINT ["yangbridge"]
CMD ["serve", "--config", "/etc/yangbridge/yangbridge.yaml"]
