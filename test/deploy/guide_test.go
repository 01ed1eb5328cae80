//go:build deploy && linux

package deploy

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// withoutACluster has the real kubectl and Helm write their objects to $CLUSTER, where the test's pod finds them.
// A shell ends with each block, so this keeps its directory and its variables too.
const withoutACluster = `
kubectl() {
	case "$*" in
	*--dry-run*) command kubectl "$@" ;;
	create*) command kubectl "$@" --dry-run=client -o yaml >"$CLUSTER/$(date +%s%N).yaml" ;;
	'apply -f -') cat >"$CLUSTER/$(date +%s%N).yaml" ;;
	'port-forward service/sentinel '*:80) exec sleep 120 >/dev/null 2>&1 ;;
	'exec deployment/sentinel -- '*) "${@:4}" ;;
	*) return 1 ;;
	esac
}
helm() { [[ "$1 $2" == 'upgrade --install' ]] && command helm template "${@:3}" >"$CLUSTER/$(date +%s%N).yaml"; }
sentinel() { command sentinel "$@" || [[ "$1 $2" == 'demo send' ]]; } # the guide shows a denial
trap 'echo "cd $PWD; CHART=$CHART FORWARD=$FORWARD" >"$STATE"' EXIT
source "$STATE"
set -eo pipefail
`

func TestTheKubernetesGuide(t *testing.T) {
	t.Parallel()
	agent := h.Launch(t, h.Command("", nil, "demo", "agent", "--port", "0")).Await(`listening at (\S+)`)
	page := replace(t, h.ReadShipped(t, "docs/guides/kubernetes.md"),
		"http://billing.agents:9000", agent, "8080", h.FreePort(t), "8081", h.FreePort(t), "shutdown_delay: 5s", "shutdown_delay: 1ms")
	temp, cluster := t.TempDir(), t.TempDir()
	env := append(os.Environ(), "TMPDIR="+temp, "CLUSTER="+cluster, "STATE="+h.WriteFile(t, temp, "state", ""),
		"PATH="+filepath.Dir(binary())+":"+filepath.Join(h.Root(), "bin")+":"+os.Getenv("PATH"),
		// Neither program may find the developer's cluster.
		"KUBECONFIG="+h.WriteFile(t, temp, "kubeconfig", fmt.Sprintf(`{apiVersion: v1, kind: Config, current-context: none,
			contexts: [{name: none, context: {cluster: none}}], clusters: [{name: none, cluster: {server: "http://127.0.0.1:%s"}}]}`, h.FreePort(t))))
	var (
		p       *pod
		printed string
	)
	for _, block := range regexp.MustCompile("(?ms)^```(\\w+)\n(.*?)^```$").FindAllStringSubmatch(page, -1) {
		if block[1] == "text" {
			h.Contains(t, printed, strings.Split(block[2], "…")...)
			continue
		}
		if strings.HasPrefix(block[2], "make image\n") { // the tests of the release copy that archive with skopeo
			continue
		}
		shell := exec.Command("bash", "-c", withoutACluster+block[2])
		shell.Dir, shell.Env = h.Root(), env
		result := h.RunCommand(t, shell).Want(t, 0)
		printed = result.Stdout + result.Stderr

		switch objects := decodeAll(t, cluster); {
		case objects.Get("Deployment/sentinel") == nil:
		case p == nil:
			h.Equal(t, "the agent is fenced in", objects.Text("NetworkPolicy/sentinel-to-billing", "metadata", "namespace"), "agents")
			p = startPod(t, objects)
		case p.mount(objects):
			p.Await(`"msg":"reloaded"`)
		}
	}
	p.exec("status").Want(t, 0, "healthy")
}

// decodeAll reads the manifests of dir, where a later object takes the place of an earlier one.
func decodeAll(t *testing.T, dir string) h.JSON {
	t.Helper()
	names, _ := filepath.Glob(filepath.Join(dir, "*.yaml"))
	var manifests []string
	for _, name := range names {
		content, err := os.ReadFile(name)
		h.Must(t, err)
		manifests = append(manifests, strings.TrimPrefix(string(content), "---\n"))
	}
	return decode(t, strings.Join(manifests, "---\n"))
}
