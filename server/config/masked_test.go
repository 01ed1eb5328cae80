package config_test

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/config"
)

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
