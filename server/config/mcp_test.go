package config_test

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/config"
)

func TestBadManagementSettings(t *testing.T) {
	for src, want := range map[string]string{
		"mcp: {port: 65536}":                "from 0 to 65535",
		"mcp: {enabled: true, port: 8080}":  "a port of its own",
		"mcp: {auth: {token: 'two words'}}": "no spaces",
		"mcp: {host: 0.0.0.0}":              "unknown key",
	} {
		if _, err := config.Parse("sentinel.yaml", []byte(src), nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", src, err, want)
		}
	}
	if warnings := load(t, "mcp: {enabled: true, auth: {token: short}}").Warnings; len(warnings) != 1 {
		t.Errorf("a short token draws %v", warnings)
	}
}

func TestOnlyTheManagementTokenReloads(t *testing.T) {
	next, restart, err := load(t, "mcp: {port: 9, auth: {token: new}}").Succeeding(load(t, "mcp: {enabled: true, auth: {token: old}}"))
	want := config.MCP{Enabled: true, Port: 8081, Auth: config.MCPAuth{Token: "new"}}
	if err != nil || next.MCP != want || !slices.Equal(restart, []string{"mcp.enabled", "mcp.port"}) {
		t.Errorf("got %v, %v, %v", next.MCP, restart, err)
	}
}

// plant puts a secret into every text at or below v, whatever keys the configuration has by now.
func plant(v reflect.Value) {
	switch v.Kind() {
	case reflect.String:
		v.SetString("https://MARK:MARK@host.example/path?key=MARK#MARK")
		if v.Type() == reflect.TypeFor[config.Secret]() {
			v.SetString("MARK")
		}
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		plant(v.Elem())
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		plant(v.Index(0))
	case reflect.Map:
		value := reflect.New(v.Type().Elem()).Elem()
		plant(value)
		v.Set(reflect.MakeMap(v.Type()))
		v.SetMapIndex(reflect.ValueOf("name").Convert(v.Type().Key()), value)
	case reflect.Struct:
		for field, value := range v.Fields() {
			if field.Tag.Get("yaml") != "" {
				plant(value)
			}
		}
	default:
	}
}

func TestMaskedHidesASecretInEveryPlace(t *testing.T) {
	cfg := config.Default()
	plant(reflect.ValueOf(cfg).Elem())
	cfg.ExternalURL = "https://MARK:%zz@unreadable"
	shown, err := json.Marshal(cfg.Masked())
	if err != nil || strings.Contains(string(shown), "MARK") {
		t.Fatalf("got %s, %v", shown, err)
	}
	for _, want := range []string{`"token":"[redacted]"`, `"url":"https://[redacted]@host.example/path?[redacted]"`, `"window":"5m0s"`, `"port":8080`} {
		if !strings.Contains(string(shown), want) {
			t.Errorf("%s is missing from %s", want, shown)
		}
	}
}
