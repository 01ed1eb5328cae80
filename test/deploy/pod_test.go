//go:build deploy && linux

package deploy

import (
	"encoding/base64"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const program = "/usr/local/bin/sentinel"

// decode reads manifests strictly with Kubernetes' own types, and returns them by "Kind/name".
func decode(t *testing.T, manifests string) h.JSON {
	t.Helper()
	cmd := h.Program(t, "kubedecode")
	cmd.Stdin = strings.NewReader(manifests)
	return h.ParseJSON(h.RunCommand(t, cmd).Want(t, 0).Stdout)
}

// pod does a kubelet's work for the chart's Deployment: it mounts the volumes, starts the binary and probes it.
type pod struct {
	*h.Gateway
	t               *testing.T
	spec, container h.JSON
	sandbox         h.Container
	mounted         map[string]map[string]string // the files, by mount path
}

func startPod(t *testing.T, objects h.JSON) *pod {
	t.Helper()
	p := &pod{t: t, spec: at(objects, "Deployment/sentinel", "spec", "template", "spec"), mounted: map[string]map[string]string{}}
	p.container = at(p.spec, "containers", 0)
	user, err := strconv.Atoi(p.spec.Text("securityContext", "runAsUser"))
	h.Must(t, err)
	data := named(t, elements(p.container, "volumeMounts"), "data").Text("mountPath")
	p.sandbox = h.Container{Root: t.TempDir(), Writable: data, WorkingDir: "/etc/sentinel", User: user}
	for _, variable := range elements(p.container, "env") {
		p.sandbox.Env = append(p.sandbox.Env, variable.Text("name")+"="+variable.Text("value"))
	}
	for _, dir := range []string{filepath.Dir(program), data} {
		h.Must(t, os.MkdirAll(filepath.Join(p.sandbox.Root, dir), 0o700))
	}
	h.Must(t, os.Link(binary(), filepath.Join(p.sandbox.Root, program)))
	p.mount(objects)
	p.start()
	return p
}

func (p *pod) start() {
	p.t.Helper()
	p.Gateway = h.AwaitGateway(h.Launch(p.t, p.sandbox.Command(program, words(p.container, "args")...)))
	for _, kind := range []string{"startupProbe", "livenessProbe", "readinessProbe"} {
		h.Equal(p.t, kind, p.probe(kind), http.StatusOK)
	}
}

// mount brings the volumes up to date, and reports whether any has changed.
func (p *pod) mount(objects h.JSON) (changed bool) {
	p.t.Helper()
	p.sandbox.Unseal(p.t)
	defer p.sandbox.Seal(p.t)
	for _, mount := range elements(p.container, "volumeMounts") {
		path, files := mount.Text("mountPath"), p.filesOf(objects, named(p.t, elements(p.spec, "volumes"), mount.Text("name")))
		if len(files) > 0 && !reflect.DeepEqual(files, p.mounted[path]) {
			h.Project(p.t, filepath.Join(p.sandbox.Root, path), files)
			p.mounted[path], changed = files, true
		}
	}
	return changed
}

func (p *pod) filesOf(objects, volume h.JSON) map[string]string {
	p.t.Helper()
	var source string
	switch {
	case volume.Get("emptyDir") != nil:
		return nil
	case volume.Get("configMap") != nil:
		source = "ConfigMap/" + volume.Text("configMap", "name")
	case volume.Get("secret") != nil:
		source = "Secret/" + volume.Text("secret", "secretName")
	default:
		source = "PersistentVolumeClaim/" + volume.Text("persistentVolumeClaim", "claimName")
	}
	if objects.Get(source) == nil {
		p.t.Fatalf("the pod would wait for %s", source)
	}
	data, _ := objects.Get(source, "data").(map[string]any)
	files := map[string]string{}
	for name, content := range data {
		files[name] = strings.ReplaceAll(content.(string), "0.0.0.0", "127.0.0.1") // a test listens only on loopback
		if volume.Get("secret") != nil {
			decoded, err := base64.StdEncoding.DecodeString(files[name])
			h.Must(p.t, err)
			files[name] = string(decoded)
		}
	}
	return files
}

// address is where a port of the container, given by name, is served.
func (p *pod) address(port string) string {
	return "127.0.0.1:" + named(p.t, elements(p.container, "ports"), port).Text("containerPort")
}

// probe returns the status that a kubelet would get. A kubelet checks no certificate.
func (p *pod) probe(kind string) int {
	p.t.Helper()
	get, prober := at(p.container, kind, "httpGet"), *p.Gateway
	prober.URL, prober.Client = strings.ToLower(get.Text("scheme"))+"://"+p.address(get.Text("port")), h.NewTrustingClient()
	return prober.Get(get.Text("path")).Status
}

func (p *pod) exec(args ...string) h.Result {
	p.t.Helper()
	return h.RunCommand(p.t, p.sandbox.Command(program, args...))
}
