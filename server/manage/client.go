package manage

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/refusal"
)

const maxResultBytes = 64 << 20

// Ask posts order as JSON to a path of the management listener at base, and reads the answer into result.
func Ask(ctx context.Context, base string, token config.Secret, path string, order, result any) error {
	encoded, err := json.Marshal(order)
	if err != nil {
		return err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, base+path, bytes.NewReader(encoded))
	if err != nil {
		return err
	}
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+string(token))
	}
	resp, err := egress.Trusted(nil).Do(req)
	if err != nil {
		return fmt.Errorf("no management listener answers at %s; is the gateway running, with mcp.enabled? (%w)", base, errors.Unwrap(err))
	}
	defer resp.Body.Close()
	body, err := egress.ReadAll(resp.Body, maxResultBytes)
	if err != nil {
		return err
	}
	if resp.StatusCode == http.StatusOK {
		return json.Unmarshal(body, result)
	}
	var refused struct{ Error refusal.Entry }
	if json.Unmarshal(body, &refused) != nil || refused.Error.Hint == "" {
		return fmt.Errorf("%s answered HTTP %d, and is no management listener", base, resp.StatusCode)
	}
	if refused.Error.Reason == refusal.AuthInvalid {
		return fmt.Errorf("the gateway at %s rejects the token: it is not the mcp.auth.token in force", base)
	}
	return errors.New(refused.Error.Hint)
}
