package main

import (
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io/fs"
	"path"
	"strings"

	"github.com/opencontainers/go-digest"
	"github.com/opencontainers/image-spec/specs-go"
	oci "github.com/opencontainers/image-spec/specs-go/v1"
	"golang.org/x/crypto/x509roots/fallback/bundle"
)

const (
	// imageUser is the number that distroless images give their user, so clusters know it.
	imageUser = 65532
	dataDir   = "/var/lib/sentinel"
)

// imageConfig is repeated in docs/deploy/Dockerfile, and a test compares them.
func imageConfig(version string) oci.ImageConfig {
	return oci.ImageConfig{
		User:         fmt.Sprintf("%d:%[1]d", imageUser),
		WorkingDir:   "/etc/sentinel",
		Env:          []string{"PATH=/usr/local/bin", "TMPDIR=" + dataDir}, // SQLite needs somewhere to sort
		ExposedPorts: map[string]struct{}{"8080/tcp": {}},
		Volumes:      map[string]struct{}{dataDir: {}},
		Entrypoint:   []string{"sentinel"},
		Cmd:          []string{"serve"},
		Labels:       map[string]string{oci.AnnotationTitle: "Sentinel", oci.AnnotationVersion: version},
	}
}

// imageFiles is all that the image holds. Its user owns only the data directory.
func imageFiles(b binary) (files []entry) {
	for dir := range strings.FieldsSeq("etc etc/sentinel etc/ssl etc/ssl/certs usr usr/local usr/local/bin usr/share usr/share/sentinel var var/lib") {
		files = append(files, directory(dir))
	}
	data := directory(dataDir[1:])
	data.owner = imageUser
	files = append(files, data,
		entry{name: "usr/local/bin/sentinel", mode: 0o755, content: b.content},
		entry{name: "etc/sentinel/.sentinel", mode: fs.ModeSymlink | 0o777, content: []byte(dataDir)}, // the default storage.dir
		file("etc/passwd", fmt.Appendf(nil, "sentinel:x:%d:%[1]d::%s:/sbin/nologin\n", imageUser, dataDir)),
		file("etc/group", fmt.Appendf(nil, "sentinel:x:%d:\n", imageUser)),
		file("etc/ssl/certs/ca-certificates.crt", rootCertificates()),
	)
	return append(files, b.notices("usr/share/sentinel/")...)
}

// rootCertificates come from a module that go.mod pins, so they do not depend on the machine that builds.
// A root that Mozilla trusts only up to a date is left out, because PEM cannot say so.
func rootCertificates() []byte {
	roots := []byte("# From Mozilla's NSS trust store, under the Mozilla Public License 2.0: https://mozilla.org/MPL/2.0/\n")
	for root := range bundle.Roots() {
		if root.Constraint == nil {
			roots = append(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: root.Certificate})...)
		}
	}
	return roots
}

// packImage returns an OCI archive with one image, which has a manifest for each binary.
func packImage(version string, binaries []binary) (entry, error) {
	layout := imageLayout{directory(oci.ImageBlobsDir), directory(path.Join(oci.ImageBlobsDir, digest.Canonical.String()))}
	var manifests []oci.Descriptor
	for _, b := range binaries {
		manifest, err := layout.addPlatform(version, b)
		if err != nil {
			return entry{}, err
		}
		manifests = append(manifests, manifest)
	}
	image := layout.add(oci.MediaTypeImageIndex, index(manifests...))
	image.Annotations = map[string]string{oci.AnnotationRefName: strings.ReplaceAll(version, "+", "_")}
	archive, err := packTar(append(layout,
		file(oci.ImageIndexFile, index(image)),
		file(oci.ImageLayoutFile, toJSON(oci.ImageLayout{Version: oci.ImageLayoutVersion})),
	))
	return file("sentinel_"+version+"_image.tar", archive), err
}

// imageLayout is the files of an OCI archive.
type imageLayout []entry

func (l *imageLayout) addPlatform(version string, b binary) (oci.Descriptor, error) {
	layer, err := packTar(imageFiles(b))
	if err != nil {
		return oci.Descriptor{}, err
	}
	compressed, err := compress(layer)
	if err != nil {
		return oci.Descriptor{}, err
	}
	platform := oci.Platform{OS: b.system, Architecture: b.arch}
	config := oci.Image{
		Created: new(stamp()), Platform: platform, Config: imageConfig(version),
		RootFS: oci.RootFS{Type: "layers", DiffIDs: []digest.Digest{digest.FromBytes(layer)}},
	}
	manifest := l.add(oci.MediaTypeImageManifest, toJSON(oci.Manifest{
		Versioned: specs.Versioned{SchemaVersion: 2}, MediaType: oci.MediaTypeImageManifest,
		Config: l.add(oci.MediaTypeImageConfig, toJSON(config)),
		Layers: []oci.Descriptor{l.add(oci.MediaTypeImageLayerGzip, compressed)},
	}))
	manifest.Platform = &platform
	return manifest, nil
}

func (l *imageLayout) add(mediaType string, blob []byte) oci.Descriptor {
	sum := digest.FromBytes(blob)
	*l = append(*l, file(path.Join(oci.ImageBlobsDir, sum.Algorithm().String(), sum.Encoded()), blob))
	return oci.Descriptor{MediaType: mediaType, Digest: sum, Size: int64(len(blob))}
}

func index(manifests ...oci.Descriptor) []byte {
	return toJSON(oci.Index{Versioned: specs.Versioned{SchemaVersion: 2}, MediaType: oci.MediaTypeImageIndex, Manifests: manifests})
}

func toJSON(value any) []byte {
	encoded, _ := json.Marshal(value) // the specification's types always can be
	return encoded
}
