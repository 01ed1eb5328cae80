package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// standardLibrary is what vulnerability databases call Go's own code.
const standardLibrary = "stdlib"

var licenceName = regexp.MustCompile(`(?i)^(.*[-_.])?(licen[cs]e|copying|copyright|notice|patents)s?([-_.].*)?$`)

// module is code of others that a binary holds.
type module struct {
	Path, Version, Dir string
	Main               bool
	// licences has the text of each licence and notice, by its path in the module.
	licences map[string][]byte
}

// linkedModules lists the modules that supply a package to the binary. One with no licence is an error.
func (b binary) linkedModules() ([]*module, error) {
	listed, err := b.runGo("list", "-deps", "-json=Dir,Root,Module", mainPackage)
	if err != nil {
		return nil, err
	}
	goVersion, err := b.runGo("env", "GOVERSION")
	if err != nil {
		return nil, err
	}
	byPath := map[string]*module{}
	for packages := json.NewDecoder(bytes.NewReader(listed)); packages.More(); {
		var pkg struct {
			Dir, Root string
			Module    *module
		}
		if err := packages.Decode(&pkg); err != nil {
			return nil, err
		}
		m := pkg.Module
		if m == nil {
			m = &module{Path: standardLibrary, Version: strings.TrimSpace(string(goVersion)), Dir: pkg.Root}
		}
		if m.Main {
			continue
		}
		if byPath[m.Path] == nil {
			byPath[m.Path], m.licences = m, map[string][]byte{}
		}
		if err := byPath[m.Path].addLicences(pkg.Dir); err != nil {
			return nil, err
		}
	}
	modules := slices.SortedFunc(maps.Values(byPath), func(a, b *module) int { return strings.Compare(a.Path, b.Path) })
	for _, m := range modules {
		if len(m.licences) == 0 {
			return nil, fmt.Errorf("%s has no licence file, so it cannot be shipped", m.Path)
		}
	}
	return modules, nil
}

// addLicences reads those of a package's directory and of each above it, since a package may have its own.
func (m *module) addLicences(dir string) error {
	for ; strings.HasPrefix(dir, m.Dir); dir = filepath.Dir(dir) {
		found, err := os.ReadDir(dir)
		if err != nil {
			return err
		}
		for _, f := range found {
			if f.IsDir() || filepath.Ext(f.Name()) == ".go" || !licenceName.MatchString(f.Name()) {
				continue
			}
			path := filepath.Join(dir, f.Name())
			if m.licences[filepath.ToSlash(path[len(m.Dir)+1:])], err = os.ReadFile(path); err != nil {
				return err
			}
		}
	}
	return nil
}

func licenceText(modules []*module) []byte {
	text := []byte("Sentinel's binary holds code of these Go modules, under the licences that follow each name.\n")
	rule := strings.Repeat("=", 80)
	for _, m := range modules {
		for _, name := range slices.Sorted(maps.Keys(m.licences)) {
			text = fmt.Appendf(text, "\n%s\n%s %s: %s\n%[1]s\n\n%[5]s\n", rule, m.Path, m.Version, name, bytes.TrimRight(m.licences[name], "\r\n"))
		}
	}
	return text
}
