package agentauth

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/refusal"
)

// OperatorPath is where the management listener takes an Order. The action's name follows it.
const OperatorPath = "/agent-auth/"

const maxReportBytes = 64 << 20

// ServeOperator answers a request to OperatorPath. Even a list needs the token, since it shows user codes.
func (s *Service) ServeOperator(w http.ResponseWriter, r *http.Request) error {
	if hasToken, _ := s.Manager.Authenticate(r.Header); !hasToken {
		return s.Manager.RefuseAnonymous(protocolName + "/operate")
	}
	var order Order
	body, err := egress.ReadAll(r.Body, maxBodyBytes)
	if err != nil || json.Unmarshal(body, &order) != nil {
		return invalid("Send a JSON object with a subject, and any capabilities")
	}
	report, err := s.Operate(r.Context(), manage.TokenHolder, strings.TrimPrefix(r.URL.Path, OperatorPath), order)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(report) //nolint:gosec // a new enrolment code is for the operator who asked for it
	return nil
}

// OperateAt asks the management listener at base for an action.
func OperateAt(ctx context.Context, base string, token config.Secret, action string, order Order) (report Report, _ error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, base+OperatorPath+action, bytes.NewReader(encode(order)))
	if err != nil {
		return report, err
	}
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+string(token))
	}
	resp, err := egress.Trusted(nil).Do(req)
	if err != nil {
		return report, fmt.Errorf("no management listener answers at %s; is the gateway running, with mcp.enabled? (%w)", base, errors.Unwrap(err))
	}
	defer resp.Body.Close()
	body, err := egress.ReadAll(resp.Body, maxReportBytes)
	if err != nil {
		return report, err
	}
	if resp.StatusCode == http.StatusOK {
		return report, json.Unmarshal(body, &report)
	}
	var refused struct{ Error refusal.Entry }
	if json.Unmarshal(body, &refused) != nil || refused.Error.Hint == "" {
		return report, fmt.Errorf("%s answered HTTP %d, and is no management listener", base, resp.StatusCode)
	}
	return report, errors.New(refused.Error.Hint)
}
