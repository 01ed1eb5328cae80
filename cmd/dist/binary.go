package main

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const (
	mainPackage  = "./cmd/sentinel"
	sbomFile     = "sbom.cdx.json"
	licencesFile = "THIRD_PARTY_LICENSES.txt"
)

// binary is the static program for one platform, and what says what it holds.
type binary struct {
	system, arch            string
	content, sbom, licences []byte
}

func buildBinary(version, platform string) (b binary, _ error) {
	b.system, b.arch, _ = strings.Cut(platform, "/")
	dir, err := os.MkdirTemp("", "sentinel-dist")
	if err != nil {
		return b, err
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "sentinel")
	if _, err := b.runGo("build", "-trimpath", "-ldflags=-s -w -X main.version="+version, "-o", path, mainPackage); err != nil {
		return b, err
	}
	if b.content, err = os.ReadFile(path); err != nil {
		return b, err
	}
	modules, err := b.linkedModules()
	if err != nil {
		return b, err
	}
	b.licences = licenceText(modules)
	b.sbom, err = billOfMaterials(version, b, modules)
	return b, err
}

// runGo runs the go command for the binary's platform, and returns what it prints.
func (b binary) runGo(args ...string) ([]byte, error) {
	cmd := exec.CommandContext(context.Background(), "go", args...) //nolint:gosec // the arguments are the releaser's own
	cmd.Env, cmd.Stderr = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+b.system, "GOARCH="+b.arch), os.Stderr
	return cmd.Output()
}

// notices are the files that go wherever the binary goes, with prefix before their names.
func (b binary) notices(prefix string) []entry {
	return []entry{file(prefix+sbomFile, b.sbom), file(prefix+licencesFile, b.licences)}
}
