//go:build release && linux

package release

import (
	"crypto/sha256"
	"debug/buildinfo"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// The linker's own list of modules is the measure, since the release makes its list from the source.
func TestEachModuleOfTheBinaryIsListedWithItsLicence(t *testing.T) {
	for _, platform := range []string{"linux_amd64", "darwin_arm64"} {
		binary := unpack(t, platform)
		dir := filepath.Dir(binary)
		sbom, licences := read(t, dir, "sbom.cdx.json"), read(t, dir, "THIRD_PARTY_LICENSES.txt")
		h.Equal(t, "the copy beside the archive", read(t, released(t, "sentinel_*_"+platform+"_sbom.cdx.json")), sbom)
		bill := h.ParseJSON(sbom)
		h.Equal(t, "the binary's digest", bill.Text("metadata", "component", "hashes", 0, "content"), fmt.Sprintf("%x", sha256.Sum256([]byte(read(t, binary)))))

		info, err := buildinfo.ReadFile(binary)
		h.Must(t, err)
		linked, listed := map[string]string{"stdlib": info.GoVersion}, map[string]string{}
		for _, module := range info.Deps {
			linked[module.Path] = module.Version
		}
		for i := 0; bill.Get("components", i) != nil; i++ {
			component := h.JSON{Value: bill.Get("components", i)}
			name, version := component.Text("name"), component.Text("version")
			listed[name] = version
			h.Equal(t, name+" has a licence's name", component.Text("licenses", 0, "license", "id") != "", true)
			h.Equal(t, name+" has a licence's text", strings.Contains(licences, "\n"+name+" "+version+": "), true)
		}
		h.Equal(t, "the modules of "+platform, listed, linked)
		h.Equal(t, "Apache's terms are there", strings.Contains(licences, "END OF TERMS AND CONDITIONS"), true)
	}
}

func TestThePackedChartNamesTheReleasesImage(t *testing.T) {
	config := h.WriteFile(t, t.TempDir(), "sentinel.yaml", "listen: {host: 0.0.0.0, shutdown_delay: 5s}")
	helm := h.Program(t, "helm", "template", released(t, "sentinel-*.tgz"), "--set", "image.repository=example.com/sentinel", "--set-file", "config="+config)
	h.RunCommand(t, helm).Want(t, 0, `image: "example.com/sentinel:`+imageVersion(t)+`"`)
}
