// Package rego holds the hand-written policy. With the rules that the compiler emits as
// package sentinel.rules, it defines data.sentinel.decision. The identity service has Rego of its own.
package rego

import (
	"embed"
	"io/fs"
	"strings"
)

//go:embed sentinel identity
var files embed.FS

// Modules returns the source of each of the gateway's modules, by its path. Tests are left out.
func Modules() (map[string][]byte, error) { return modulesIn("sentinel") }

// IdentityModules is Modules for the identity service.
func IdentityModules() (map[string][]byte, error) { return modulesIn("identity") }

func modulesIn(folder string) (map[string][]byte, error) {
	modules := map[string][]byte{}
	err := fs.WalkDir(files, folder, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || strings.HasSuffix(path, "_test.rego") {
			return err
		}
		modules[path], err = files.ReadFile(path)
		return err
	})
	return modules, err
}
