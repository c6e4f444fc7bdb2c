# docker build -f packaging/Dockerfile -t repnode .
# packaging/build writes the same image without Docker, and takes its settings from the last stage here.
FROM --platform=$BUILDPLATFORM golang:1.26 AS build
ARG TARGETARCH VERSION=dev
WORKDIR /src
COPY . .
RUN CGO_ENABLED=0 GOARCH=$TARGETARCH go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /image/usr/bin/repnode ./cmd/repnode \
    && install -d -o 65532 -g 65532 -m 700 /image/data && install -d -m 1777 /image/tmp

FROM scratch
COPY --from=build /image /
USER 65532:65532
ENV PATH=/usr/bin
# The secret that a lone node makes for itself stays in the volume, where "docker exec" finds it.
ENV XDG_CONFIG_HOME=/data
ENV REPNODE_DIR=/data/node
ENV REPNODE_LDAP=0.0.0.0:3890
ENV REPNODE_HTTP=0.0.0.0:7480
EXPOSE 3890 7400 7480
VOLUME /data
ENTRYPOINT ["repnode"]
CMD ["serve", "--bootstrap", "--init"]
