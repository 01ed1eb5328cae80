package jose

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

const testTTL = 5 * time.Minute

// provider is a source whose keys and health a test changes.
type provider struct {
	mu      sync.Mutex
	jwks    []string
	delay   time.Duration
	down    bool
	fetches int
}

func (p *provider) change(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
}

// addKey publishes a key, and returns a message that it signed.
func (p *provider) addKey() *Signed {
	p.mu.Lock()
	defer p.mu.Unlock()
	key, kid := newEdKey(), fmt.Sprintf(`"kid":"%d",`, len(p.jwks))
	p.jwks = append(p.jwks, jwkOf(key.Public(), kid))
	return sign("EdDSA", key, kid)
}

func (p *provider) fetch(ctx context.Context) (KeySet, error) {
	p.mu.Lock()
	p.fetches++
	keys, delay, down := setOf(p.jwks...), p.delay, p.down
	p.mu.Unlock()
	select {
	case <-ctx.Done():
		return KeySet{}, ctx.Err()
	case <-time.After(delay):
	}
	if down {
		return KeySet{}, errors.New("connection refused")
	}
	return keys, nil
}

func withProvider(t *testing.T, test func(*testing.T, *provider, *RemoteKeySet)) {
	synctest.Test(t, func(t *testing.T) {
		p := &provider{}
		test(t, p, NewRemoteKeySet(p.fetch, testTTL, slog.New(slog.DiscardHandler)))
		time.Sleep(2 * fetchTimeout) // lets the last fetch end
	})
}

func accept(t *testing.T, keys *RemoteKeySet, message *Signed) Fingerprint {
	t.Helper()
	key, err := keys.Verify(t.Context(), message)
	if err != nil {
		t.Errorf("refused: %v", err)
	}
	return key
}

func TestRotationAndFlood(t *testing.T) {
	withProvider(t, func(t *testing.T, p *provider, keys *RemoteKeySet) {
		for range 5 {
			accept(t, keys, p.addKey())
		}
		before, stranger := p.fetches, newEdKey()
		for i := range 100 {
			if _, err := keys.Verify(t.Context(), sign("EdDSA", stranger, fmt.Sprintf(`"kid":"x%d",`, i))); !errors.Is(err, ErrUnknownKey) {
				t.Fatal(err)
			}
		}
		if caused := p.fetches - before; caused > 3 {
			t.Errorf("the flood caused %d fetches", caused)
		}
		rotated := p.addKey()
		time.Sleep(3 * time.Second)
		accept(t, keys, rotated)
	})
}

func TestWithdrawnKeyDiesEvenWhenIdle(t *testing.T) {
	withProvider(t, func(t *testing.T, p *provider, keys *RemoteKeySet) {
		p.delay = 100 * time.Millisecond
		old, kept := accept(t, keys, p.addKey()), accept(t, keys, p.addKey())
		p.change(func() { p.jwks = p.jwks[1:] })
		time.Sleep(testTTL)
		if keys.Holds(t.Context(), old) || !keys.Holds(t.Context(), kept) {
			t.Error("the set is not the provider's")
		}
	})
}

func TestAnEmptiedSetIsAWithdrawalAndNoOutage(t *testing.T) {
	for whose, parse := range map[string]func([]byte) (KeySet, error){"an issuer's": ParseKeySet, "a stranger's": parseStrangersKeySet} {
		for _, emptied := range []string{`{"keys":[]}`, `{"keys":null}`} {
			synctest.Test(t, func(t *testing.T) {
				key := newEdKey()
				full, message := `{"keys":[`+jwkOf(key.Public(), "")+`]}`, sign("EdDSA", key, "")
				published := full
				keys := NewRemoteKeySet(func(context.Context) (KeySet, error) { return parse([]byte(published)) }, testTTL, slog.New(slog.DiscardHandler))
				used := accept(t, keys, message)

				published = emptied
				time.Sleep(testTTL)
				held := keys.Holds(t.Context(), used)
				if _, err := keys.Verify(t.Context(), message); held || !errors.Is(err, ErrUnknownKey) {
					t.Errorf("%s key outlives %s: held %v, %v", whose, emptied, held, err)
				}

				published = full
				time.Sleep(retryEmpty)
				accept(t, keys, message)
			})
		}
	}
}

func TestBusyCallersNeverWaitForARefresh(t *testing.T) {
	withProvider(t, func(t *testing.T, p *provider, keys *RemoteKeySet) {
		p.delay = 2 * time.Second
		key := accept(t, keys, p.addKey())
		for range 3 * 60 {
			time.Sleep(testTTL / 60)
			if start := time.Now(); !keys.Holds(t.Context(), key) || time.Since(start) > 0 {
				t.Fatal("a call waited or was refused")
			}
		}
		if p.change(func() {}); p.fetches != 4 {
			t.Errorf("%d fetches in three TTLs", p.fetches)
		}
	})
}

func TestKeysOutliveAnOutage(t *testing.T) {
	withProvider(t, func(t *testing.T, p *provider, keys *RemoteKeySet) {
		message := p.addKey()
		key := accept(t, keys, message)
		p.change(func() { p.delay = time.Hour })
		time.Sleep(24 * time.Hour)
		start := time.Now()
		for range 60 {
			accept(t, keys, message)
			time.Sleep(time.Second)
		}
		p.change(func() {
			if waited := time.Since(start) - time.Minute; waited > time.Second || p.fetches > 10 {
				t.Errorf("waited %v, with %d fetches", waited, p.fetches)
			}
			p.delay, p.jwks = 0, nil
		})
		time.Sleep(fetchTimeout + retryStale)
		keys.Holds(t.Context(), key)
		if synctest.Wait(); keys.Holds(t.Context(), key) {
			t.Error("the key outlives its withdrawal after the outage")
		}
	})
}

func TestProviderThatStartsLate(t *testing.T) {
	withProvider(t, func(t *testing.T, p *provider, keys *RemoteKeySet) {
		message := p.addKey()
		p.down = true
		keys.Warm(t.Context())
		for range 50 {
			if _, err := keys.Verify(t.Context(), message); err == nil || !strings.Contains(err.Error(), "connection refused") {
				t.Fatal(err)
			}
		}
		if p.fetches > 3 {
			t.Errorf("%d fetches", p.fetches)
		}
		p.down = false
		time.Sleep(time.Second)
		accept(t, keys, message)
	})
}

func TestCallersShareOneFetch(t *testing.T) {
	withProvider(t, func(t *testing.T, p *provider, keys *RemoteKeySet) {
		message := p.addKey()
		p.delay = time.Second
		impatient, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if _, err := keys.Verify(impatient, message); err == nil {
			t.Error("verified with no keys")
		}
		var wg sync.WaitGroup
		for range 20 {
			wg.Go(func() { accept(t, keys, message) })
		}
		if wg.Wait(); p.fetches != 1 {
			t.Errorf("%d fetches", p.fetches)
		}
	})
}

func TestKeyAddedDuringAFetch(t *testing.T) {
	withProvider(t, func(t *testing.T, p *provider, keys *RemoteKeySet) {
		p.addKey()
		p.delay = time.Second
		go keys.Warm(t.Context())
		synctest.Wait()
		accept(t, keys, p.addKey())
	})
}

func TestSources(t *testing.T) {
	jwks := `{"keys":[` + jwkOf(newEdKey().Public(), "") + `]}`
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/realm/.well-known/openid-configuration":
			fmt.Fprintf(w, `{"issuer":"http://%s/realm/","jwks_uri":"http://%[1]s/keys"}`, r.Host)
		case "/keys":
			fmt.Fprint(w, jwks)
		case "/huge":
			fmt.Fprint(w, jwks, strings.Repeat(" ", maxDocumentBytes))
		case "/drop":
			panic(http.ErrAbortHandler)
		default:
			http.Error(w, jwks, http.StatusNotFound)
		}
	}))
	defer server.Close()
	client := server.Client()
	permit, forbid := func(*url.URL) error { return nil }, func(*url.URL) error { return errors.New("forbidden") }

	for _, source := range []Source{FromURL(client, server.URL+"/keys"), FromIssuer(client, server.URL+"/realm/", permit)} {
		if set, err := source(t.Context()); err != nil || len(set.keys) != 1 {
			t.Errorf("got %d keys, %v", len(set.keys), err)
		}
	}
	for want, source := range map[string]Source{
		"status 404":                        FromURL(client, server.URL+"/absent"),
		"too large":                         FromURL(client, server.URL+"/huge"),
		"fetch the JWKS":                    FromURL(client, server.URL+"/drop?key=hunter2"),
		"not exactly the configured issuer": FromIssuer(client, server.URL+"/realm", permit),
		"forbidden":                         FromIssuer(client, server.URL+"/realm/", forbid),
	} {
		if _, err := source(t.Context()); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
