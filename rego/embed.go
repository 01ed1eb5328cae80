// Package rego holds the hand-written policy. With the rules that the compiler emits as
// package sentinel.rules, it defines data.sentinel.decision. The identity service and approvals have Rego of their own.
package rego

import (
	"embed"
	"io/fs"
	"strings"
)

//go:embed sentinel identity approval
var files embed.FS

// Modules returns the source of each of the gateway's modules, by its path. Tests are left out.
func Modules() (map[string][]byte, error) { return modulesIn("sentinel") }

// IdentityModules is Modules for the identity service.
func IdentityModules() (map[string][]byte, error) { return modulesIn("identity") }

// ApprovalModules is Modules for who may approve a call.
func ApprovalModules() (map[string][]byte, error) {
	return modulesIn("approval", "sentinel/identity", "sentinel/match")
}

func modulesIn(folders ...string) (map[string][]byte, error) {
	modules := map[string][]byte{}
	read := func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || strings.HasSuffix(path, "_test.rego") {
			return err
		}
		modules[path], err = files.ReadFile(path)
		return err
	}
	for _, folder := range folders {
		if err := fs.WalkDir(files, folder, read); err != nil {
			return nil, err
		}
	}
	return modules, nil
}
