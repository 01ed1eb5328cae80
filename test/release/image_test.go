//go:build release && linux

package release

import (
	"crypto/sha256"
	"debug/elf"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	oci "github.com/opencontainers/image-spec/specs-go/v1"

	h "github.com/sentinel/sentinel/test/harness"
)

func imageArchive(t *testing.T) string { return released(t, "sentinel_*_image.tar") }

func imageVersion(t *testing.T) string {
	return strings.TrimSuffix(strings.TrimPrefix(filepath.Base(imageArchive(t)), "sentinel_"), "_image.tar")
}

type image struct {
	oci.ImageConfig
	root    string
	listing string // of its layer, from tar
}

// unpackImage has skopeo pick the platform and check each digest, as it would in a push.
func unpackImage(t *testing.T, arch string) image {
	t.Helper()
	copied, root := t.TempDir(), t.TempDir()
	run(t, "", "skopeo", "--override-arch", arch, "copy", "oci-archive:"+imageArchive(t), "dir:"+copied)
	var (
		manifest oci.Manifest
		config   oci.Image
	)
	h.Must(t, json.Unmarshal([]byte(read(t, copied, "manifest.json")), &manifest))
	h.Must(t, json.Unmarshal([]byte(read(t, copied, manifest.Config.Digest.Encoded())), &config))
	h.Equal(t, "platform", config.OS+"/"+config.Architecture, "linux/"+arch)
	h.Equal(t, "layers", len(manifest.Layers), 1)
	layer := filepath.Join(copied, manifest.Layers[0].Digest.Encoded())
	h.Contains(t, run(t, "", "sh", "-c", `gunzip <"$0" | sha256sum`, layer), config.RootFS.DiffIDs[0].Encoded())
	return image{config.Config, root, run(t, root, "tar", "--numeric-owner", "-xzvvf", layer)}
}

func TestTheImageRunsAsItsUserWithOnlyTheDataDirectoryWritable(t *testing.T) {
	img := unpackImage(t, runtime.GOARCH)
	user, err := strconv.Atoi(strings.Split(img.User, ":")[0])
	h.Must(t, err)
	h.Equal(t, "the user is not root", user != 0, true)
	var writable []string
	for line := range strings.Lines(img.listing) {
		fields := strings.Fields(line)
		if mode := fields[0]; mode[0] != 'l' && (fields[1] != "0/0" || strings.Contains(mode[4:], "w")) {
			writable = append(writable, fields[1]+" "+fields[5])
		}
	}
	h.Equal(t, "what is not root's alone", writable, []string{fmt.Sprintf("%d/%[1]d var/lib/sentinel/", user)})

	// The gateway trusts this agent only if it reads the image's file of authorities.
	const authorities = "etc/ssl/certs/ca-certificates.crt"
	agent, shipped := h.NewUnstartedAgent(t), read(t, img.root, authorities)
	h.Equal(t, "the image has the public authorities", strings.Count(shipped, "BEGIN CERTIFICATE") > 100, true)
	agent.StartTLS()
	h.WriteFile(t, img.root, authorities, shipped+string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: agent.Certificate().Raw})))
	config := fmt.Sprintf("listen: {port: %s}\nmcp: {enabled: true, port: 0}\nagents: [{name: echo, url: %s}]\n", h.FreePort(t), agent.URL)
	h.WriteFile(t, img.root, "etc/sentinel/sentinel.yaml", config)
	h.WriteFile(t, img.root, "etc/sentinel/elsewhere.yaml", config+"storage: {dir: /var/lib/elsewhere}")

	container := h.Container{Root: img.root, Writable: "/var/lib/sentinel", WorkingDir: img.WorkingDir, User: user, Env: img.Env}
	container.Seal(t)
	program := strings.TrimPrefix(img.Env[0], "PATH=") + "/" + img.Entrypoint[0]
	h.RunCommand(t, container.Command(program, "serve", "--config", "elsewhere.yaml")).Want(t, 1, "permission denied")
	h.RunCommand(t, container.Command(program, "healthcheck")).Want(t, 1)
	g := h.AwaitGateway(h.Launch(t, container.Command(program, img.Cmd...)))
	h.RunCommand(t, container.Command(program, "healthcheck")).Want(t, 0, "ready")
	h.Contains(t, read(t, fmt.Sprintf("/proc/%d/status", g.PID())), "CapEff:\t0000000000000000")
	g.Post("/", h.Send("hi"), h.Bearer("any")).Want(t, 200)
	h.Equal(t, "exit code", g.Stop(), 0)
	h.Lacks(t, g.Stderr.String(), `"level":"error"`)
	_, err = os.Stat(filepath.Join(img.root, "var/lib/sentinel/sentinel.db"))
	h.Must(t, err)
	h.RunCommand(t, container.Command(program, "demo", "--once", "--port", "0")).Want(t, 0, "allowed")
}

func TestTheImageHasEachProcessorsBinary(t *testing.T) {
	for arch, machine := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		root := unpackImage(t, arch).root
		program, err := elf.Open(filepath.Join(root, "usr/local/bin/sentinel"))
		h.Must(t, err)
		h.Equal(t, "processor", program.Machine, machine)
		h.Equal(t, "static", program.Section(".interp") == nil, true)
		h.Equal(t, "it has the licences", strings.Contains(read(t, root, "usr/share/sentinel/THIRD_PARTY_LICENSES.txt"), "stdlib"), true)
	}
}

func TestTheImageIsTheSameEachTime(t *testing.T) {
	out := t.TempDir()
	t.Setenv("TZ", "Asia/Tokyo")
	run(t, h.Root(), "go", "run", "./cmd/dist", "-o", out, "-only", "image", imageVersion(t), "linux/amd64", "linux/arm64")
	again := read(t, out, filepath.Base(imageArchive(t)))
	h.Equal(t, "digest", sha256.Sum256([]byte(again)), sha256.Sum256([]byte(read(t, imageArchive(t)))))
}

// No engine builds the Dockerfile. Its build command runs here, on the files that a builder would get.
func TestTheDockerfileMakesTheSameImage(t *testing.T) {
	img, dockerfile := unpackImage(t, runtime.GOARCH), h.ReadShipped(t, "docs/deploy/Dockerfile")
	h.Contains(t, dockerfile, "\nUSER "+img.User+"\n", "\nWORKDIR "+img.WorkingDir+"\n", "\nRUN chown "+img.User+" /out/var/lib/sentinel\n",
		"\nENV "+strings.Join(img.Env, "\nENV ")+"\n", "\nENTRYPOINT "+h.ToJSON(img.Entrypoint)+"\n", "\nCMD "+h.ToJSON(img.Cmd)+"\n",
		"\nVOLUME "+h.ToJSON(slices.Sorted(maps.Keys(img.Volumes)))+"\n", "\nEXPOSE "+strings.Join(slices.Sorted(maps.Keys(img.ExposedPorts)), " ")+"\n")

	source, out := t.TempDir(), t.TempDir()
	for _, kept := range regexp.MustCompile(`(?m)^!(.+)$`).FindAllStringSubmatch(h.ReadShipped(t, "docs/deploy/Dockerfile.dockerignore"), -1) {
		run(t, h.Root(), "cp", "-r", kept[1], source)
	}
	t.Setenv("VERSION", imageVersion(t))
	t.Setenv("TARGETARCH", runtime.GOARCH)
	build := regexp.MustCompile(`(?m)^RUN (go run .*)$`).FindStringSubmatch(dockerfile)[1]
	run(t, source, "sh", "-c", strings.Replace(build, "/out", out, 1))
	// The binary differs, and so its digest in the bill of materials: it names no commit.
	run(t, "", "diff", "--recursive", "--no-dereference", "--exclude=bin", "--exclude=sbom.cdx.json", out, img.root)
	h.Contains(t, run(t, "", filepath.Join(out, "usr/local/bin/sentinel"), "version"), imageVersion(t))
}
