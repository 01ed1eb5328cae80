package auditlog

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/protocol"
)

// send reads the recorded body of a send as the gateway did. It is nil if the record has none that is whole.
func (r *Record) send() *a2a.Call {
	if r.Body == "" || !r.Operation.SendsMessage() {
		return nil
	}
	request := a2a.Request{Method: http.MethodPost, Header: http.Header{"Content-Type": {"application/json"}}}
	if r.Protocol == string(a2a.REST) {
		request.Path, request.Body = strings.TrimPrefix(r.Path, "/agents/"+r.Agent), []byte(r.Body)
	} else {
		method := protocol.MethodOf(r.Operation)
		if strings.Contains(r.Body, `"kind"`) { // a record does not say which version it was, and both read a message alike
			method = string(r.Operation)
		}
		request.Body = fmt.Appendf(nil, `{"jsonrpc":"2.0","id":1,"method":%q,"params":%s}`, method, r.Body)
	}
	call, err := a2a.Parse(request)
	if err == nil {
		_, err = protocol.Decode(call)
	}
	if err != nil {
		return nil
	}
	return call
}
