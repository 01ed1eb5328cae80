package credential

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sentinel/sentinel/server/config"
)

// provider takes a tenth of a second for each token, whose value is the number of the request.
type provider struct {
	*cache
	life  time.Duration
	asked atomic.Int32
	down  atomic.Bool
}

func (p *provider) fetch(subject Subject) (*token, error) {
	number, start := p.asked.Add(1), time.Now()
	time.Sleep(100 * time.Millisecond)
	if p.down.Load() {
		return nil, errors.New("down")
	}
	return newToken(fmt.Sprint(number), start, p.life, subject), nil
}

func (p *provider) want(t *testing.T, subject Subject, refused *token, value string) *token {
	t.Helper()
	got, err := p.get(t.Context(), subject, p.fetch, refused)
	if text := fmt.Sprint(err); err != nil && text != value || err == nil && got.value != value {
		t.Errorf("got %v and %v, want %s", got, err, value)
	}
	return got
}

func TestATokenIsRenewedEarlyAndNobodyWaits(t *testing.T) {
	for life, renewal := range map[time.Duration]time.Duration{2 * time.Second: time.Second, time.Hour: 55 * time.Minute, 0: assumedLife / 2} {
		synctest.Test(t, func(t *testing.T) {
			p := &provider{cache: newCache(), life: life}
			p.want(t, Subject{}, nil, "1")
			time.Sleep(renewal)
			p.want(t, Subject{}, nil, "1")
			time.Sleep(150 * time.Millisecond)
			p.want(t, Subject{}, nil, "2")
		})
	}
}

func TestCallsShareAFetchThatOutlivesTheFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := &provider{cache: newCache()}
		gone, leave := context.WithCancel(t.Context())
		leave()
		if _, err := p.get(gone, Subject{}, p.fetch, nil); !errors.Is(err, context.Canceled) {
			t.Errorf("the call that left got %v", err)
		}
		var calls sync.WaitGroup
		for range 50 {
			calls.Go(func() { p.want(t, Subject{}, p.want(t, Subject{}, nil, "1"), "2") })
		}
		calls.Wait()
	})
}

func TestRefusalsCannotForceAFetchForEachCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := &provider{cache: newCache()}
		held := p.want(t, Subject{}, nil, "1")
		for _, next := range []string{"2", "3", "4"} {
			held = p.want(t, Subject{}, held, next)
		}
		p.want(t, Subject{}, held, errStillRefused.Error())
		p.want(t, Subject{}, nil, "4")
		time.Sleep(forcedEvery)
		p.want(t, Subject{}, held, "5")
	})
}

func TestAFailingProviderIsAskedOnceASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := &provider{cache: newCache(), life: time.Hour}
		held := p.want(t, Subject{}, nil, "1")
		p.down.Store(true)
		p.want(t, Subject{}, held, "down")
		p.want(t, Subject{}, nil, "1")
		time.Sleep(time.Hour)
		for range 10 {
			p.want(t, Subject{}, nil, "down")
		}
		p.down.Store(false)
		time.Sleep(retryAfter)
		p.want(t, Subject{}, nil, "4")
	})
}

func TestAnExchangedTokenEndsWithItsSubject(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := &provider{cache: newCache(), life: time.Hour}
		claims := base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, `{"exp":%d}`, time.Now().Add(time.Minute).Unix()))
		subject := Subject{Token: config.Secret("h." + claims + ".s")}
		p.want(t, subject, nil, "1")
		time.Sleep(59 * time.Second)
		p.want(t, subject, nil, "1")
		time.Sleep(time.Second)
		p.want(t, subject, nil, "2")
	})
}

func TestTheCacheIsBoundedForEachCallerAndInAll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := &provider{cache: newCache(), life: maxLife}
		ann := Subject{Token: "ann's", Caller: "ann"}
		p.want(t, ann, nil, "1")
		for i := range maxTokens {
			p.want(t, Subject{Token: config.Secret(fmt.Sprint(i)), Caller: "eve"}, nil, fmt.Sprint(i+2))
		}
		p.want(t, ann, nil, "1")
		for i := range maxTokens {
			p.entryOf([32]byte{byte(i), byte(i >> 8)}, fmt.Sprint(i))
		}
		if len(p.entries) != maxTokens || len(p.byCaller) != maxTokens || p.byUse.Len() != maxTokens {
			t.Errorf("the cache has %d entries of %d callers", len(p.entries), len(p.byCaller))
		}
	})
}

func TestATokenFileMayBeEmptyForAMoment(t *testing.T) {
	path := filepath.Join(t.TempDir(), "token")
	synctest.Test(t, func(t *testing.T) {
		file := &tokenFile{path: path}
		for _, step := range []struct{ content, want string }{{"\ufeffone\n", "one"}, {"", "one"}, {"Bearer two", ""}, {"two", "two"}} {
			if err := os.WriteFile(path, []byte(step.content), 0o600); err != nil {
				t.Fatal(err)
			}
			if got, err := file.read(); (err != nil) != (step.want == "") || err == nil && got.value != step.want {
				t.Errorf("%q gave %v and %v, want %q", step.content, got, err, step.want)
			}
			time.Sleep(rewriteTime)
		}
	})
}
