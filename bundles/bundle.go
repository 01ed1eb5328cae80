// Package bundles builds, verifies, pulls and keeps signed policy bundles in OPA's format.
//
// A Bundle holds only what a trusted asymmetric key has signed. An archive's size is
// bounded while it is read, and nothing is ever unpacked to disk. A Feed never goes back
// to a lower serial, across restarts too. No error holds a bundle's URL or headers.
package bundles

import (
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/open-policy-agent/opa/v1/bundle"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

const (
	manifestFile   = ".manifest"
	signaturesFile = ".signatures.json"
	deltaFile      = "patch.json"
	// maxRevisionBytes bounds what every record repeats.
	maxRevisionBytes = 128
)

// Bundle is a verified archive. It is read-only.
type Bundle struct {
	Revision string
	// Serial is the build time in Unix microseconds, or 0 for a bundle that has none.
	Serial int64
	// Files is the policy folder, by slash-separated path.
	Files map[string][]byte

	archive []byte
}

// manifest is the part of OPA's that is used here.
type manifest struct {
	Revision         string         `json:"revision"`
	RegoVersion      *int           `json:"rego_version"`
	FileRegoVersions map[string]int `json:"file_rego_versions,omitempty"`
	Metadata         struct {
		Serial int64 `json:"sentinel_serial"`
	} `json:"metadata"`
}

// Build packs and signs a policy folder's files, with the time as the serial.
func Build(files map[string][]byte, revision string, now time.Time, key *PrivateKey) (*Bundle, error) {
	m := manifest{Revision: revision, RegoVersion: new(1)}
	m.Metadata.Serial = now.UnixMicro()
	all, err := withJSONData(files)
	if err != nil {
		return nil, err
	}
	if all[manifestFile], err = json.Marshal(m); err != nil {
		return nil, err
	}
	signatures, err := sign(all, key)
	if err != nil {
		return nil, err
	}
	all[signaturesFile] = signatures
	archive, err := pack(all)
	if err != nil {
		return nil, err
	}
	// A bundle that a gateway would reject fails here already.
	return Verify(archive, []*PublicKey{key.public})
}

// withJSONData turns YAML data into JSON. OPA hashes the value that its own YAML parser
// reads, which need not be the one that the folder was tested with.
func withJSONData(files map[string][]byte) (map[string][]byte, error) {
	converted := make(map[string][]byte, len(files))
	for name, content := range files {
		if bundle.IsYAMLDataFile(name) {
			root, err := yamldoc.Parse(name, content, yamldoc.Options{})
			if err == nil {
				content, err = json.Marshal(root.Value())
			}
			if err != nil {
				return nil, err
			}
			// JSON is YAML too, so it can keep its name where the other is taken.
			if renamed := path.Join(path.Dir(name), "data.json"); files[renamed] == nil && converted[renamed] == nil {
				name = renamed
			}
		}
		converted[name] = content
	}
	return converted, nil
}

// Verify opens an archive that one of keys has signed.
func Verify(archive []byte, keys []*PublicKey) (*Bundle, error) {
	// The first pass keeps only the signature, so that a stranger's archive is never held unpacked.
	signatures, err := findSignatures(archive)
	if err != nil {
		return nil, err
	}
	digests, err := signedDigests(signatures, keys)
	if err != nil {
		return nil, err
	}
	files, err := signedFiles(archive, digests)
	if err != nil {
		return nil, err
	}
	m, err := readManifest(files[manifestFile])
	if err != nil {
		return nil, err
	}
	delete(files, manifestFile)
	for name := range files {
		switch path.Base(name) {
		case bundle.WasmFile, bundle.PlanFile, bundle.PlanProtoFile, bundle.ManifestProtoExt:
			return nil, fmt.Errorf("the bundle holds %q, which the gateway cannot run; build it for the rego target", name)
		}
	}
	if m.hasRegoV0() {
		if err := upgradeRego(files); err != nil {
			return nil, err
		}
	}
	return &Bundle{Revision: m.Revision, Serial: m.Metadata.Serial, Files: files, archive: archive}, nil
}

func readManifest(content []byte) (m manifest, err error) {
	if content == nil {
		return m, nil
	}
	if err := json.Unmarshal(content, &m); err != nil {
		return m, fmt.Errorf("%s: %w", manifestFile, err)
	}
	if m.Metadata.Serial < 0 {
		return m, errors.New("the serial is negative")
	}
	return m, CheckRevision(m.Revision)
}

// CheckRevision refuses a revision that is unfit to be written in every record.
func CheckRevision(revision string) error {
	if len(revision) > maxRevisionBytes || !utf8.ValidString(revision) || strings.ContainsFunc(revision, unicode.IsControl) {
		return fmt.Errorf("the revision must be at most %d bytes of printable text", maxRevisionBytes)
	}
	return nil
}

// Save writes the archive, so that a reader finds the old file or the whole new one.
// It is for anyone to read, since a web server will hand it out.
func (b *Bundle) Save(file string) error { return writeAtomically(file, b.archive, 0o644) }
