package config

import (
	"errors"
	"fmt"
	"reflect"
)

// Succeeding returns c as it can take over from running. A key that only a restart can
// change keeps its running value, and is named in restart.
func (c *Config) Succeeding(running *Config) (next *Config, restart []string, err error) {
	if c.isBlank() {
		return nil, nil, errors.New(c.Path + " sets nothing; it may be half-written")
	}
	next = new(*c)
	restart = keep(restart, "listen.host", &next.Listen.Host, running.Listen.Host)
	restart = keep(restart, "listen.port", &next.Listen.Port, running.Listen.Port)
	restart = keep(restart, "listen.max_connections", &next.Listen.MaxConnections, running.Listen.MaxConnections)
	restart = keep(restart, "listen.grpc", &next.Listen.GRPC, running.Listen.GRPC)
	if (c.Listen.TLS.CertFile == "") != (running.Listen.TLS.CertFile == "") {
		next.Listen.TLS, restart = running.Listen.TLS, append(restart, "listen.tls")
	}
	restart = keep(restart, "mcp.enabled", &next.MCP.Enabled, running.MCP.Enabled)
	restart = keep(restart, "mcp.port", &next.MCP.Port, running.MCP.Port)
	restart = keep(restart, "storage", &next.Storage, running.Storage)
	restart = keep(restart, "logging.audit.output", &next.Logging.Audit.Output, running.Logging.Audit.Output)
	restart = keep(restart, "logging.audit.signing_key", &next.Logging.Audit.SigningKey, running.Logging.Audit.SigningKey)
	restart = keep(restart, "telemetry", &next.Telemetry, running.Telemetry)

	// The file was checked against its own address, which is not the one that callers reach.
	var bound checker
	bound.exposure(next, nil)
	bound.egress(next, nil)
	if err := bound.problems.Err(); err != nil {
		return nil, nil, fmt.Errorf("the gateway listens on %s until it is restarted: %w", running.Listen.Host, err)
	}
	return next, restart, nil
}

// isBlank reports whether c is what an empty file gives.
func (c *Config) isBlank() bool {
	blank, err := Parse(c.Path, nil, nil)
	if err != nil {
		return false
	}
	blank.Listen.Port = c.Listen.Port // which a flag may have set
	return reflect.DeepEqual(c, blank)
}

// keep puts the running value back, and adds the keys at or below key that differ to changed.
func keep[T any](changed []string, key string, value *T, running T) []string {
	changed = appendChanged(changed, key, reflect.ValueOf(*value), reflect.ValueOf(running))
	*value = running
	return changed
}

func appendChanged(changed []string, key string, a, b reflect.Value) []string {
	if a.Kind() == reflect.Struct {
		for field, value := range a.Fields() {
			changed = appendChanged(changed, key+"."+field.Tag.Get("yaml"), value, b.FieldByIndex(field.Index))
		}
	} else if !reflect.DeepEqual(a.Interface(), b.Interface()) {
		changed = append(changed, key)
	}
	return changed
}
