package manage

import (
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"path"
	"strings"

	"github.com/sentinel/sentinel/server/refusal"
)

// APIPath is where the management listener takes the command line's orders. The name of an action follows it.
const APIPath = "/api/"

const maxOrderBytes = 64 << 10

// action reads an order, and returns what is answered as JSON.
type action func(ctx context.Context, order *json.Decoder) (any, error)

// actionOf makes an action of a function.
func actionOf[Order, Result any](do func(context.Context, Order) (Result, error)) action {
	return func(ctx context.Context, from *json.Decoder) (any, error) {
		var order Order
		if err := from.Decode(&order); err != nil {
			return nil, refusal.Hinted(refusal.InvalidRequest, "Send the action's fields as a JSON object of at most %d bytes", maxOrderBytes)
		}
		return do(ctx, order)
	}
}

func (m *Manager) actions() map[string]action {
	all := m.approvalActions()
	maps.Copy(all, m.historyActions())
	maps.Copy(all, m.controlActions())
	return all
}

// ServeAPI answers a request to APIPath. Each needs the token, even one that only reads.
func (m *Manager) ServeAPI(w http.ResponseWriter, r *http.Request) error {
	name := strings.TrimPrefix(r.URL.Path, APIPath)
	act := m.actions()[name]
	if act == nil {
		return refusal.Hinted(refusal.NotFound, "The management listener has no such action")
	}
	if hasToken, _ := m.Authenticate(r.Header); !hasToken {
		return m.RefuseAnonymous(strings.TrimSuffix(path.Dir(name), "s") + "/operate")
	}
	result, err := act(r.Context(), json.NewDecoder(http.MaxBytesReader(w, r.Body, maxOrderBytes)))
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false) // or a call full of < would grow past what Ask reads
	_ = encoder.Encode(result)   // a client that has left needs no answer
	return nil
}
