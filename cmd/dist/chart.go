package main

import (
	"fmt"
	"regexp"
	"strings"
)

const chartDir = "docs/deploy/helm"

var (
	semanticVersion = regexp.MustCompile(`^v?\d+\.\d+\.\d+([-+][\w.+-]+)?$`)
	chartVersions   = regexp.MustCompile(`(?m)^version: .*\nappVersion: .*$`)
	notInVersion    = regexp.MustCompile(`[^0-9A-Za-z-]`)
)

// packChart does what `helm package` does, but with fixed times and no need for Helm.
func packChart(version string) (entry, error) {
	files, err := readFiles(chartDir)
	if err != nil {
		return entry{}, err
	}
	// Helm takes only a semantic version, and an untagged commit has none.
	chartVersion := "0.0.0-g" + notInVersion.ReplaceAllString(version, "-")
	if semanticVersion.MatchString(version) {
		chartVersion = strings.TrimPrefix(version, "v")
	}
	for i := range files {
		f := &files[i]
		if f.name = "sentinel" + strings.TrimPrefix(f.name, chartDir); f.name == "sentinel/Chart.yaml" {
			f.content = chartVersions.ReplaceAllLiteral(f.content, fmt.Appendf(nil, "version: %s\nappVersion: %q", chartVersion, version))
		}
	}
	archive, err := packTarGzip(files)
	return file("sentinel-"+chartVersion+".tgz", archive), err
}
