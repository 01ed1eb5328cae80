package main

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
)

const bareProxyCommand = "bare-proxy"

// serveBareProxy is Go's own proxy. Its one setting keeps it from dialling for each call.
func serveBareProxy(address, agent string) {
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: agent})
	proxy.Transport = &http.Transport{MaxIdleConnsPerHost: 256}
	log.Fatal(http.ListenAndServe(address, proxy))
}

func (b *bench) startBareProxy() (*process, error) {
	return b.start(func(address string) ([]string, error) {
		self, err := os.Executable()
		return []string{self, bareProxyCommand, address, b.agent.address}, err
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
		file, err := b.write("sentinel.yaml", b.gatewayConfig(address, messagePath, "require", benchRules))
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
