package store_test

import (
	"context"
	"database/sql"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/store/storetest"
	h "github.com/sentinel/sentinel/test/harness"
)

func TestAFloodOfWritesDelaysOthersByOneTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := storetest.OpenAt(t, config.Storage{Dir: t.TempDir()})
		var order []string
		var writers sync.WaitGroup
		start := make(chan struct{})
		write := func(kind fair.Kind, caller string) {
			writers.Go(func() {
				h.Equal(t, "error", db.Write(fair.As(t.Context(), kind, caller), func(*sql.Tx) error {
					<-start
					order = append(order, caller)
					return nil
				}), nil)
			})
			synctest.Wait()
		}
		for range 100 {
			write(fair.Notifications, "flood")
		}
		write(fair.Notifications, "ann")
		write(fair.Owners, "owners")
		close(start)
		writers.Wait()
		h.Equal(t, "the first writes", order[:4], []string{"flood", "owners", "flood", "ann"})
	})
}

func TestSlowReadsOfOneKindLeaveAConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := storetest.OpenAt(t, config.Storage{Dir: t.TempDir()})
		slow, stop := context.WithCancel(fair.As(t.Context(), fair.Identity, ""))
		var readers sync.WaitGroup
		defer readers.Wait()
		defer stop()
		for range 20 {
			readers.Go(func() {
				_ = db.Each(slow, func(*sql.Rows) error { <-slow.Done(); return nil }, `SELECT 1`)
			})
		}
		synctest.Wait()
		h.Must(t, db.QueryRow(fair.As(t.Context(), fair.Owners, ""), `SELECT 1`).Scan(new(int)))
	})
}
