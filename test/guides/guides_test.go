//go:build guides

// Package guides follows the guides as a reader does: it pastes each block of commands
// from the Markdown into one shell, and compares what that prints with what the page shows.
//
// A block of commands is fenced as sh, and its output as text in the next block. In the output,
// "…" stands for any text, and a line of its own for any lines. The gateway's log lines may come
// anywhere, and the shell waits for those that are shown. A block that installs software
// is not run: make has done that already.
package guides

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestMain(m *testing.M) { h.Main(m) }

func TestEachGuidePrintsWhatItShows(t *testing.T) {
	for _, name := range []string{"first-agent", "identity-provider", "rules", "default-deny", "content-and-approval", "agent-chains", "failed-calls"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sh, ran := newShell(t), 0
			blocks := blocksOf(withFreePorts(t, read(t, "docs/guides/"+name+".md")))
			for i, b := range blocks {
				if b.language == "text" && (i == 0 || blocks[i-1].language != "sh") {
					t.Fatalf("no commands print this:\n%s", b.text)
				}
				if b.language != "sh" || installs.MatchString(b.text) {
					continue
				}
				shown := ""
				if i+1 < len(blocks) && blocks[i+1].language == "text" {
					shown = blocks[i+1].text
				}
				sh.paste(b.text, shown)
				ran++
			}
			h.Equal(t, "the guide has commands", ran > 0, true)
			sh.wantNothingRunning()
		})
	}
}

func TestTheReadmeShowsARuleOfTheDemoAndItsEffect(t *testing.T) {
	t.Parallel()
	first := map[string]string{}
	for _, b := range blocksOf(read(t, "README.md")) {
		if first[b.language] == "" {
			first[b.language] = b.text
		}
	}
	rule, found := strings.CutPrefix(first["yaml"], "security:\n  policies:\n")
	h.Equal(t, "the README has a rule and its effect", found && first["text"] != "", true)
	h.Contains(t, read(t, "server/demo/sentinel.yaml"), rule)
	h.Contains(t, first["sh"], "./cmd/sentinel demo")
	h.Run(t, t.TempDir(), "demo", "--once", "--port", "0").Want(t, 0, first["text"])
}

var installs = regexp.MustCompile(`^(go install|npm install|npm ci) .*\n$`)

type block struct{ language, text string }

func blocksOf(page string) (blocks []block) {
	for _, match := range regexp.MustCompile("(?ms)^```(\\w*)[^\n]*\n(.*?)^```$").FindAllStringSubmatch(page, -1) {
		blocks = append(blocks, block{match[1], match[2]})
	}
	return blocks
}

// withFreePorts lets the guides run together, and beside a gateway that a developer has started.
func withFreePorts(t *testing.T, page string) string {
	for _, port := range []string{"8080", "8081", "9000", "9001", "9002"} {
		page = regexp.MustCompile(`\b`+port+`\b`).ReplaceAllString(page, h.FreePort(t))
	}
	return page
}

func read(t *testing.T, name string) string {
	content, err := os.ReadFile(filepath.Join(h.Root(), name))
	h.Must(t, err)
	return string(content)
}
