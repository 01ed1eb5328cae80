package yamldoc_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

func writeFile(t *testing.T, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestValuesFromFiles(t *testing.T) {
	options := yamldoc.Options{ReadFiles: true, LookupEnv: func(name string) (string, bool) { return map[string]string{"INDIRECT": "${file:value}"}[name], true }}
	for name, c := range map[string]struct{ written, content, want, problem string }{
		"no line end":          {content: "s3cret", want: "s3cret"},
		"a line end":           {content: "s3cret\n", want: "s3cret"},
		"only the last goes":   {content: " s3\ncret \n\n", want: " s3\ncret \n"},
		"CRLF":                 {content: "s3cret\r\n", want: "s3cret"},
		"a byte-order mark":    {content: "\uFEFFs3cret\r\n", want: "s3cret"},
		"UTF-16":               {content: "\xFF\xFEs\x003\x00\r\x00\n\x00", want: "s3"},
		"never read as YAML":   {content: "a: [${HOME}] # ${file:value}", want: "a: [${HOME}] # ${file:value}"},
		"within text":          {written: "Bearer ${file:value}!", content: "s3cret\n", want: "Bearer s3cret!"},
		"an absolute path":     {written: "${file:DIR/value}", content: "s3cret", want: "s3cret"},
		"a default, missing":   {written: "${file:absent:-none}", want: "none"},
		"a default, empty":     {written: "${file:value:-}", content: "\n"},
		"escaped":              {written: "'$${file:value}'", content: "s3cret", want: "${file:value}"},
		"the variable `file`":  {written: "${file:-value}", content: "s3cret", want: "value"},
		"named by a variable":  {written: "${INDIRECT}", content: "s3cret", want: "${file:value}"},
		"missing":              {written: "${file:absent}", problem: "create the file"},
		"empty":                {content: "\r\n", problem: "is empty"},
		"too large":            {content: strings.Repeat("s3cret", 1<<18), problem: "larger than 1MB"},
		"binary":               {content: "s3cret\xFF\x01", problem: "hex or base64"},
		"binary, with default": {written: "${file:value:-none}", content: "s3cret\xFF", problem: "is not text"},
		"a directory":          {written: "${file:.}", problem: "name a regular file"},
		"no path":              {written: "'${file:}'", problem: "${file:PATH}"},
		"a variable in a path": {written: "'${file:${HOME}/value}'", problem: "${file:PATH}"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			writeFile(t, dir, "value", c.content)
			if c.written == "" {
				c.written = "${file:value}"
			}
			written := strings.Replace(c.written, "DIR/", dir+"/", 1)
			for _, src := range []string{"text: " + written, "{text: " + written + "}"} {
				root, err := yamldoc.Parse(filepath.Join(dir, "doc.yaml"), []byte(src), options)
				if c.problem != "" {
					if err == nil || !strings.Contains(err.Error(), c.problem) || strings.Contains(err.Error(), "s3cret") {
						t.Errorf("%s: got %v, want %q and none of the content", src, err, c.problem)
					}
				} else if got := root.Get("text").Text(); err != nil || got != c.want {
					t.Errorf("%s: got %q and %v, want %q", src, got, err, c.want)
				}
			}
		})
	}
}

func TestNamedFilesAreListedWhetherOrNotTheyExist(t *testing.T) {
	dir := t.TempDir()
	doc := writeFile(t, dir, "doc.yaml", "a: ${UNSET} ${file:one}\nb: [\"${file:sub/two:-x}\", \"$${file:no}\"] # ${file:no}\n")
	if got, want := yamldoc.NamedFiles(doc), []string{filepath.Join(dir, "one"), filepath.Join(dir, "sub", "two")}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
