package protocol

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/a2a"
	h "github.com/sentinel/sentinel/test/harness"
)

var (
	oldRPC, oldREST = Dialect{a2a.V03, a2a.JSONRPC}, Dialect{a2a.V03, a2a.REST}
	newRPC, newREST = Dialect{a2a.V1, a2a.JSONRPC}, Dialect{a2a.V1, a2a.REST}
	jsonDialects    = []Dialect{oldRPC, oldREST, newRPC, newREST}
)

func tryParse(method, uri, version, body string) (*a2a.Call, error) {
	path, query, _ := strings.Cut(uri, "?")
	header := http.Header{"Content-Type": {"application/json"}, "A2a-Version": {version}}
	return a2a.Parse(a2a.Request{Method: method, Path: path, Query: query, Header: header, Body: []byte(body), ExtraMethods: []string{"extra"}})
}

// parse takes a REST request line such as "GET /tasks/t", or the name of a JSON-RPC method.
func parse(t testing.TB, request, body string) *a2a.Call {
	t.Helper()
	method, uri, isREST := strings.Cut(request, " ")
	if !isREST {
		method, uri, body = http.MethodPost, "/", h.RPC(request, body)
	}
	call, err := tryParse(method, uri, "", body)
	h.Must(t, err)
	return call
}

// sameJSON compares two documents whatever the order of their keys, and their numbers by their digits.
func sameJSON(t testing.TB, what string, got []byte, want string) {
	t.Helper()
	h.Equal(t, what, sorted(t, string(got)), sorted(t, want))
}

func sorted(t testing.TB, document string) string {
	t.Helper()
	var value any
	decoder := json.NewDecoder(strings.NewReader(document))
	if decoder.UseNumber(); decoder.Decode(&value) != nil {
		t.Fatalf("not JSON: %s", document)
	}
	return h.ToJSON(value)
}
