package console

import (
	"crypto/sha256"
	"encoding/hex"
	"mime"
	"net/http"
	"path"
	"strings"
)

// staticVersion changes with any static file, so that a browser may keep those whose address has it.
func staticVersion() string {
	sum := sha256.New()
	entries, _ := files.ReadDir("static") // they are embedded
	for _, entry := range entries {
		content, _ := files.ReadFile("static/" + entry.Name())
		sum.Write(content)
	}
	return hex.EncodeToString(sum.Sum(nil)[:8])
}

// Static is the address of a file in the folder static.
func (r *request) Static(name string) string { return r.Base + "/static/" + name + "?v=" + r.version }

// serveStatic reports whether the path is a file's, and answers if so.
func (r *request) serveStatic() bool {
	if !strings.HasPrefix(r.path, "/static/") {
		return false
	}
	content, err := files.ReadFile(r.path[1:])
	if err != nil {
		return false
	}
	if r.Form.Has("v") {
		r.header.Set("Cache-Control", "private, max-age=86400")
	}
	r.answer(http.StatusOK, mime.TypeByExtension(path.Ext(r.path)), content)
	return true
}
