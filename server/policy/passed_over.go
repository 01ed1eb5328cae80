package policy

import (
	"io"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// sniffBytes is how much of a file is searched for the marks of policy.
const sniffBytes = 16 << 10

var (
	// setAside matches notes, backups, editors' files, and the JSON that tools keep beside policy.
	setAside = regexp.MustCompile(`^(\.[#_]|[#~])|(~|\.(md|rst|adoc|html|bak|old|orig|rej|sw.|tmp|disabled|off|example|sample))$|` +
		`^(input.*|.*schema|.*_test|package(-lock)?|capabilities|renovate)\.json$`)
	policyName = regexp.MustCompile(`\.(json[c5]?|reg|rgo|yaml.|rego.|(ya?ml|rego|json)\.txt)$`)
	policyText = regexp.MustCompile(`(?m)^(\x{FEFF}?(policies:|content_rules:|detectors:|package sentinel\b)|deny(_answer)? contains )`)
)

// PassedOver lists the files that look like policy and are not loaded, because of their names.
func (f Folder) PassedOver() []string {
	files := slices.Clone(f.passedOver)
	for _, file := range f.Paths() { // a bundle holds whatever was signed
		if KindOf(file) == OtherFile && looksLikePolicy(file, func() []byte { return f.Files[file][:min(len(f.Files[file]), sniffBytes)] }) {
			files = append(files, file)
		}
	}
	return files
}

func looksLikePolicy(file string, start func() []byte) bool {
	name := strings.ToLower(path.Base(file))
	if setAside.MatchString(name) {
		return false
	}
	// Tools hide their settings, so a hidden file must show by its text.
	return name[0] != '.' && policyName.MatchString(name) || policyText.Match(start())
}

// passOver notes a file that is not loaded, if it looks as if it should be.
func (r *folderReader) passOver(name string) {
	if LooksLikePolicy(filepath.Join(r.root, name)) {
		r.passedOver = append(r.passedOver, name)
	}
}

// LooksLikePolicy reports whether a file on disk that is not loaded seems meant to be, by its name or its text.
func LooksLikePolicy(full string) bool {
	if info, err := os.Stat(full); err != nil || !info.Mode().IsRegular() {
		return false
	}
	start := func() []byte {
		file, err := os.Open(full)
		if err != nil {
			return nil
		}
		defer file.Close()
		text, _ := io.ReadAll(io.LimitReader(file, sniffBytes)) // what cannot be read is not taken for policy
		return text
	}
	return looksLikePolicy(filepath.ToSlash(full), start)
}
