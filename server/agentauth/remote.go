package agentauth

import (
	"context"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/manage"
)

// OperatorPath is where the management listener takes an Order. The action's name follows it.
const OperatorPath = "/agent-auth/"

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
	err := manage.Ask(ctx, base, token, OperatorPath+action, order, &report)
	return report, err
}
