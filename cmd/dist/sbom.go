package main

import (
	"bytes"
	"crypto/sha256"
	"debug/buildinfo"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/google/licensecheck"
)

type object = map[string]any

// billOfMaterials describes a binary in CycloneDX. It has no time and no serial number, which would differ in each build.
func billOfMaterials(version string, b binary, modules []*module) ([]byte, error) {
	info, err := buildinfo.Read(bytes.NewReader(b.content))
	if err != nil {
		return nil, err
	}
	var components []object
	for _, m := range modules {
		library := component("library", m.Path, m.Version)
		library["licenses"] = m.licenceIDs()
		components = append(components, library)
	}
	program := component("application", info.Main.Path, version)
	program["hashes"] = []object{{"alg": "SHA-256", "content": fmt.Sprintf("%x", sha256.Sum256(b.content))}}
	return json.MarshalIndent(object{
		"bomFormat": "CycloneDX", "specVersion": "1.6", "version": 1,
		"metadata": object{"component": program}, "components": components,
	}, "", "  ")
}

func component(kind, path, version string) object {
	purl := "pkg:golang/" + path + "@" + strings.ReplaceAll(strings.TrimPrefix(version, "go"), "+", "%2B")
	return object{"type": kind, "name": path, "version": version, "purl": purl, "bom-ref": purl}
}

// licenceIDs names, as SPDX does, the module's own licences. Those of code that it took from others are in the licence text only.
func (m *module) licenceIDs() []object {
	var ids []string
	for name, text := range m.licences {
		if strings.Contains(name, "/") || name == "PATENTS" || strings.Contains(name, "3RD-PARTY") {
			continue
		}
		for _, match := range licensecheck.Scan(text).Match {
			if !match.IsURL {
				ids = append(ids, match.ID)
			}
		}
	}
	slices.Sort(ids)
	licences := []object{}
	for _, id := range slices.Compact(ids) {
		licences = append(licences, object{"license": object{"id": id}})
	}
	return licences
}
