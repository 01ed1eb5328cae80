package main

import (
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
)

const bareProxyCommand = "bare-proxy"

// serveBareProxy is Go's own proxy. Its one setting keeps it from dialling for each call. With an https agent it serves TLS too.
func serveBareProxy(address, agent, certFile, keyFile string) error {
	target, err := url.Parse(agent)
	certificate, readErr := os.ReadFile(certFile)
	if err := errors.Join(err, readErr); err != nil {
		return err
	}
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.Transport = &http.Transport{MaxIdleConnsPerHost: 256, TLSClientConfig: trusting(certificate)}
	server := &http.Server{Addr: address, Handler: proxy, ErrorLog: log.New(io.Discard, "", 0)} // or it reports the probe that sees it listen
	if target.Scheme == "https" {
		return server.ListenAndServeTLS(certFile, keyFile)
	}
	return server.ListenAndServe()
}

func (b *bench) startBareProxy(secure bool) (*process, error) {
	return b.start(func(address string) ([]string, error) {
		self, err := os.Executable()
		return []string{self, bareProxyCommand, address, b.agent.url(secure), b.certificate.file, b.certificate.keyFile}, err
	})
}

// startCaddy has TLS on both sides, a span for each request and an access log, and checks nothing.
func (b *bench) startCaddy(spans *collector) (*process, error) {
	return b.start(func(address string) ([]string, error) {
		_, port, _ := net.SplitHostPort(address)
		file, err := b.write("Caddyfile", fmt.Sprintf(`{
	admin off
	auto_https off
	persist_config off
	ocsp_stapling off
	log default {
		level ERROR
	}
	servers {
		protocols h1 h2
	}
}
https://:%s {
	bind 127.0.0.1
	tls %s %s
	log {
		output file {$HOME}/access.log {
			roll_disabled
		}
	}
	tracing
	reverse_proxy %s {
		transport http {
			tls_trust_pool file %[2]s
			keepalive_idle_conns_per_host 256
		}
	}
}
`, port, b.certificate.file, b.certificate.keyFile, b.agent.url(true)))
		return []string{
			"env", "--ignore-environment", "PATH=" + os.Getenv("PATH"), "HOME=" + filepath.Dir(file),
			"OTEL_EXPORTER_OTLP_ENDPOINT=" + spans.url, "OTEL_EXPORTER_OTLP_PROTOCOL=http/protobuf", "OTEL_BSP_MAX_QUEUE_SIZE=8192",
			"caddy", "run", "--config", file,
		}, err
	})
}

// startNginx asks the OPA at an address about each request, or with "" nobody.
func (b *bench) startNginx(opa string) (*process, error) {
	upstream, check := "", ""
	if opa != "" {
		upstream = fmt.Sprintf("upstream opa { server %s; keepalive 64; keepalive_requests 100000000; }", opa)
		// The load brings the policy's input ready-made, so this peer checks no token and gathers no fact.
		check = `auth_request /check;
    location = /check { internal; auth_request off; proxy_method POST; proxy_pass_request_headers off;
      proxy_set_body $http_x_policy_input; proxy_pass http://opa/v0/data/bench/allow; }`
	}
	return b.start(func(address string) ([]string, error) {
		file, err := b.write("nginx.conf", fmt.Sprintf(`daemon off; master_process off; pid nginx.pid; error_log stderr;
events {}
http {
  access_log off; keepalive_requests 100000000; proxy_http_version 1.1; proxy_set_header Connection "";
  client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
  upstream agent { server %s; keepalive 64; keepalive_requests 100000000; }
  %s
  server {
    listen %s;
    %s
    location / { proxy_pass http://agent; }
  }
}`, b.agent.address, upstream, address, check))
		return []string{"nginx", "-p", filepath.Dir(file), "-c", file}, err
	})
}

// startOPA serves the very Rego that the gateway runs. What it does not allow is a 404, which nginx refuses.
func (b *bench) startOPA() (*process, error) {
	return b.start(func(address string) ([]string, error) {
		file, err := b.write("sentinel.yaml", b.config(setup{}, address))
		if err != nil {
			return nil, err
		}
		compiled := filepath.Join(filepath.Dir(file), "compiled")
		if out, err := command(b.binary, "policy", "compile", "--config", file, "-o", compiled).CombinedOutput(); err != nil {
			return nil, fmt.Errorf("%w: %s", err, out)
		}
		err = os.WriteFile(filepath.Join(compiled, "bench.rego"), []byte("package bench\n\nallow if data.sentinel.decision.allow\n"), 0o600)
		return []string{"opa", "run", "--server", "--skip-version-check", "--log-level", "error", "--addr", address, compiled}, err
	})
}
