package egress_test

import (
	"context"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/egress"
)

const public = "93.184.216.34"

// network is a fake resolver and dialer. Whatever address is dialled, the connection goes to the test's own server.
type network struct {
	server *httptest.Server

	mu      sync.Mutex
	names   map[string]string // addresses, apart by spaces
	down    string
	dialled []string
}

func newNetwork(server *httptest.Server) *network {
	return &network{server: server, names: map[string]string{
		"example.com": public, "www.example.com": public, "example.com.": public, "db.corp": public,
		"private.example.com": "10.1.2.3", "a.b.example.org": "10.1.2.3", "example.org": "10.1.2.3", "notexample.org": "10.1.2.3",
		"mixed.example.com": public + " 127.0.0.1", "mapped.example.com": "::ffff:10.1.2.3", "zoned.example.com": "fe80::1%eth0",
		"agent.internal": "10.1.2.3", "empty.example.com": "",
	}}
}

func (n *network) guard(rules egress.Rules) *egress.Guard {
	rules.Resolve = func(_ context.Context, host string) (addrs []netip.Addr, _ error) {
		n.mu.Lock()
		defer n.mu.Unlock()
		listed, known := n.names[strings.ToLower(host)]
		if !known {
			return nil, errors.New("no such host")
		}
		for text := range strings.FieldsSeq(listed) {
			addrs = append(addrs, netip.MustParseAddr(text))
		}
		return addrs, nil
	}
	rules.Dial = func(ctx context.Context, address netip.AddrPort) (net.Conn, error) {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.dialled = append(n.dialled, address.String())
		if n.server == nil || address.Addr().String() == n.down {
			return nil, errors.New("connection refused")
		}
		return new(net.Dialer).DialContext(ctx, "tcp", n.server.Listener.Addr().String())
	}
	if n.server != nil && n.server.TLS != nil {
		rules.Roots = x509.NewCertPool()
		rules.Roots.AddCert(n.server.Certificate())
	}
	return egress.NewGuard(rules)
}

func serve(t *testing.T, start func(http.Handler) *httptest.Server, handler http.HandlerFunc) *network {
	server := start(handler)
	t.Cleanup(server.Close)
	return newNetwork(server)
}

// expect puts each URL to Check, and to a client, which must dial exactly when the URL passes.
func expect(t *testing.T, rules egress.Rules, want error, addresses string) {
	t.Helper()
	for address := range strings.FieldsSeq(addresses) {
		if !strings.Contains(address, ":/") {
			address = "https://" + address + "/hook"
		}
		u, err := url.Parse(address)
		if err != nil {
			t.Fatal(err)
		}
		fake := newNetwork(nil)
		guard := fake.guard(rules)
		if err := guard.Check(t.Context(), u); !errors.Is(err, want) || errors.Is(err, egress.ErrBlocked) && errors.Is(err, egress.ErrUnresolved) {
			t.Errorf("Check(%s) = %v, want %v", address, err, want)
		}
		_, err = guard.Client(egress.Caps{}).Get(address)
		if want != nil && !errors.Is(err, want) || (want == nil) != (len(fake.dialled) > 0) {
			t.Errorf("GET %s dialled %v and gave %v, want %v", address, fake.dialled, err, want)
		}
	}
}

func TestInternalAddressesAreBlockedInEverySpelling(t *testing.T) {
	expect(t, egress.Rules{}, egress.ErrBlocked, `
		0.0.0.0 0.1.2.3 127.0.0.1 127.255.255.254 10.0.0.1 172.16.0.1 172.31.255.255 192.168.1.1 100.64.0.1 100.127.255.255
		169.254.1.1 192.0.0.1 192.0.2.1 192.88.99.1 198.18.0.1 198.19.255.255 198.51.100.1 203.0.113.1 224.0.0.1 240.0.0.1 255.255.255.255
		[::] [::1] [fe80::1] [fc00::1] [fd12::1] [fec0::1] [ff02::1] [100::1] [2001:db8::1] [3fff::1]
		[::ffff:127.0.0.1] [::ffff:a00:1] [0:0:0:0:0:FFFF:7F00:1] [::127.0.0.1] [::ffff:0:10.0.0.1]
		[64:ff9b::a9fe:101] [64:ff9b:1::a00:1] [2002:7f00:1::] [2002:a00:1::1] [2001:0:1:2::f5ff:fffe] [2606:4700::5efe:10.0.0.1]
		localhost LOCALHOST. app.localhost printer.local agent.internal db.corp router.home.arpa api.default.svc intranet
		private.example.com mixed.example.com mapped.example.com zoned.example.com`)
}

func TestPublicAddressesPass(t *testing.T) {
	expect(t, egress.Rules{}, nil, public+` example.com EXAMPLE.com. example.com:8443
		9.255.255.255 11.0.0.0 172.15.255.255 172.32.0.0 100.63.255.255 100.128.0.0 223.255.255.255
		[2606:4700::1] [::ffff:93.184.216.34] [64:ff9b::5db8:d822] [2002:5db8:d822::1]`)
}

func TestOddFormsAreBlockedWhateverIsAllowed(t *testing.T) {
	open := egress.Rules{AllowInternal: true, PlainHTTP: egress.HTTPAnywhere, Exempt: []string{"127.0.0.0/8", "*.example.com"}}
	for _, rules := range []egress.Rules{{}, open} {
		expect(t, rules, egress.ErrBlocked, `
			2130706433 0x7f000001 0X7F.1 0177.0.0.1 127.1 127.0.1 127.0.0.01 127.0.0.1. 0 0x example.0x1 1.2.3.4.5
			①②⑦.0.0.1 127。0。0。1 %E2%84%AA.example.com a..example.com .example.com [fe80::1%25eth0] user@www.example.com
			www.example.com:0 www.example.com:65536 ftp://www.example.com/ file:///tmp/x https:///hook https:/hook`)
	}
}

func TestAnUnknownNameIsNotABlockedOne(t *testing.T) {
	expect(t, egress.Rules{}, egress.ErrUnresolved, "nowhere.example.com empty.example.com")
	expect(t, egress.Rules{Exempt: []string{"10.0.0.0/8"}}, egress.ErrBlocked, "nowhere.internal")
}

func TestExemptionsOpenOnlyWhatTheyName(t *testing.T) {
	names := egress.Rules{Exempt: []string{"private.example.com", "*.example.org"}}
	expect(t, names, nil, "private.example.com PRIVATE.example.com:8443 a.b.example.org")
	expect(t, names, egress.ErrBlocked, "10.1.2.3 example.org notexample.org agent.internal http://private.example.com/")

	networks := egress.Rules{Exempt: []string{"10.1.0.0/16", "::1", "::ffff:192.168.0.1"}}
	expect(t, networks, nil, "10.1.2.3 [::ffff:10.1.2.3] [::1] 192.168.0.1 private.example.com mapped.example.com agent.internal")
	expect(t, networks, egress.ErrBlocked, "10.2.0.1 127.0.0.1 192.168.0.2 [64:ff9b::a01:203] mixed.example.com db.corp")

	expect(t, egress.Rules{AllowInternal: true}, nil, "127.0.0.1 agent.internal mixed.example.com")
}

func TestPlainHTTP(t *testing.T) {
	expect(t, egress.Rules{AllowInternal: true}, egress.ErrBlocked, "http://example.com/")

	listed := egress.Rules{PlainHTTP: egress.HTTPToExempt, Exempt: []string{"www.example.com", "10.0.0.0/8"}}
	expect(t, listed, nil, "http://www.example.com/ http://10.0.0.1/ http://private.example.com/ https://example.com/")
	expect(t, listed, egress.ErrBlocked, "http://example.com/ http://"+public+"/")

	anywhere := egress.Rules{PlainHTTP: egress.HTTPAnywhere}
	expect(t, anywhere, nil, "http://example.com/")
	expect(t, anywhere, egress.ErrBlocked, "http://127.0.0.1/ http://private.example.com/")
}

func TestANameThatChangesAfterTheCheckIsNotDialled(t *testing.T) {
	fake := newNetwork(nil)
	guard := fake.guard(egress.Rules{})
	if err := guard.Check(t.Context(), &url.URL{Scheme: "https", Host: "example.com"}); err != nil {
		t.Fatal(err)
	}
	fake.names["example.com"] = "127.0.0.1"
	if _, err := guard.Client(egress.Caps{}).Get("https://example.com/"); !errors.Is(err, egress.ErrBlocked) || len(fake.dialled) > 0 {
		t.Errorf("dialled %v, with error %v", fake.dialled, err)
	}
}

func TestTheCheckedAddressesAreDialledInTurnAndNoProxy(t *testing.T) {
	t.Setenv("HTTPS_PROXY", "http://www.example.com:3128")
	fake := serve(t, httptest.NewTLSServer, func(http.ResponseWriter, *http.Request) {})
	fake.names["example.com"], fake.down = "2606:4700::1 ::ffff:"+public, "2606:4700::1"
	if _, err := fake.guard(egress.Rules{}).Client(egress.Caps{}).Get("https://example.com/"); err != nil {
		t.Fatal(err)
	}
	if want := []string{"[2606:4700::1]:443", public + ":443"}; !slices.Equal(fake.dialled, want) {
		t.Errorf("dialled %v, want %v", fake.dialled, want)
	}
}

func TestRedirects(t *testing.T) {
	fake := serve(t, httptest.NewTLSServer, func(w http.ResponseWriter, r *http.Request) {
		switch to := r.URL.Query().Get("to"); {
		case r.URL.Path == "/loop":
			http.Redirect(w, r, "/loop", http.StatusFound)
		case to != "":
			http.Redirect(w, r, to, http.StatusTemporaryRedirect)
		default:
			_ = r.Header.Write(w)
		}
	})
	guard := fake.guard(egress.Rules{PlainHTTP: egress.HTTPAnywhere})
	follow := func(redirects int, to string) (*http.Response, error) {
		req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, "https://example.com/?key=secret&to="+url.QueryEscape(to), nil)
		req.Header = http.Header{"Authorization": {"secret"}, "Cookie": {"secret"}, "X-Token": {"secret"}, "Accept": {"kept"}}
		return guard.Client(egress.Caps{Redirects: redirects}).Do(req)
	}

	if resp, err := follow(0, "/next"); err != nil || resp.StatusCode != http.StatusTemporaryRedirect {
		t.Errorf("without redirects: %v, %v", resp, err)
	}
	for _, to := range []string{"/next", "https://www.example.com/next"} {
		resp, err := follow(1, to)
		if err != nil {
			t.Fatal(err)
		}
		if seen, _ := io.ReadAll(resp.Body); strings.Contains(string(seen), "secret") || !strings.Contains(string(seen), "kept") {
			t.Errorf("%s received %s", to, seen)
		}
	}
	for _, to := range []string{"https://127.0.0.1/", "https://private.example.com/", "https://2130706433/", "http://example.com/", "/loop"} {
		if _, err := follow(3, to); !errors.Is(err, egress.ErrBlocked) {
			t.Errorf("a redirect to %s gave %v", to, err)
		}
	}
	if dialled := slices.Compact(fake.dialled); !slices.Equal(dialled, []string{public + ":443"}) {
		t.Errorf("dialled %v", dialled)
	}
}

func TestTimeAndSizeAreCapped(t *testing.T) {
	fake := serve(t, httptest.NewServer, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, "0123456789")
		if r.URL.Path == "/stall" {
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		}
	})
	guard := fake.guard(egress.Rules{PlainHTTP: egress.HTTPAnywhere})
	read := func(caps egress.Caps, path string) ([]byte, error) {
		resp, err := guard.Client(caps).Get("http://example.com" + path)
		if err != nil {
			return nil, err
		}
		defer resp.Body.Close()
		return io.ReadAll(resp.Body)
	}
	if body, err := read(egress.Caps{MaxBody: 10}, "/"); err != nil || len(body) != 10 {
		t.Errorf("at the cap: %q, %v", body, err)
	}
	if body, err := read(egress.Caps{MaxBody: 9}, "/"); !errors.Is(err, egress.ErrTooLarge) || len(body) != 9 {
		t.Errorf("over the cap: %q, %v", body, err)
	}
	if _, err := read(egress.Caps{Timeout: 50 * time.Millisecond}, "/stall"); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a stalled body gave %v", err)
	}
}
