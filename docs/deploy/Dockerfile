# From the top of a clone: docker build -f docs/deploy/Dockerfile -t sentinel .
# `make image` writes an image of the same layout, with no container engine.

FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH
ARG VERSION=dev
RUN go run ./cmd/dist -o /out -only root "$VERSION" "linux/$TARGETARCH"
RUN chown 65532:65532 /out/var/lib/sentinel

FROM scratch
COPY --from=build /out/ /
USER 65532:65532
WORKDIR /etc/sentinel
ENV PATH=/usr/local/bin
ENV TMPDIR=/var/lib/sentinel
EXPOSE 8080/tcp
VOLUME ["/var/lib/sentinel"]
ENTRYPOINT ["sentinel"]
CMD ["serve"]
