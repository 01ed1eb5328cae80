package credential

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"
)

// transport presents a Source's credentials with each request.
type transport struct {
	*Source
	next http.RoundTripper
	grpc bool
}

func (t *transport) CloseIdleConnections() {
	(&http.Client{Transport: t.next}).CloseIdleConnections()
	if t.endpoint != nil {
		t.endpoint.client.CloseIdleConnections()
	}
}

func (t *transport) RoundTrip(req *http.Request) (*http.Response, error) {
	call, isCall := req.Context().Value(callKey{}).(Call)
	isCard := !isCall && req.Method == http.MethodGet
	switch {
	case t.auth == nil && isCall && !call.OtherCredential:
		return t.sendOnce(req, nil, errors.New("the agent refuses the gateway, whose only credential is the certificate in tls"))
	case t.auth == nil, isCard && t.cardHasOwn:
		return t.send(req)
	case t.auth.Exchanges() && !isCall:
		return t.send(withToken(req, nil))
	case t.auth.Exchanges() && call.Subject.Token == "":
		return nil, unsent(req, failed(errors.New("the call has no token to exchange")))
	case isCard:
		return t.fetchCard(req)
	}
	first, err := t.token(req.Context(), call.Subject)
	if err != nil {
		return nil, unsent(req, err)
	}
	return t.sendAndRenew(req, call.Subject, first)
}

// fetchCard goes without a token if none can be had in half its time, so that a failing provider does not make the agent unhealthy.
func (t *transport) fetchCard(req *http.Request) (*http.Response, error) {
	timeout := fetchTimeout
	if deadline, ok := req.Context().Deadline(); ok {
		timeout = time.Until(deadline) / 2
	}
	ctx, cancel := context.WithTimeout(req.Context(), timeout)
	defer cancel()
	first, noToken := t.token(ctx, Subject{})
	if noToken == nil {
		return t.sendAndRenew(req, Subject{}, first)
	}
	resp, err := t.send(withToken(req, nil))
	if err == nil && (resp.StatusCode == http.StatusUnauthorized || resp.StatusCode == http.StatusForbidden) {
		_ = resp.Body.Close()
		return nil, noToken
	}
	return resp, err
}

func (t *transport) sendAndRenew(req *http.Request, subject Subject, first *token) (*http.Response, error) {
	resp, err := t.sendOnce(withToken(req, first), first, errStillRefused)
	if !errors.Is(err, errStillRefused) || req.Body != nil && req.GetBody == nil {
		return resp, err
	}
	second, err := t.renew(req.Context(), subject, first)
	if err != nil {
		return nil, err
	}
	again := withToken(req, second)
	if req.GetBody != nil {
		if again.Body, err = req.GetBody(); err != nil {
			return nil, err
		}
	}
	return t.sendOnce(again, second, errStillRefused)
}

// sendOnce fails for the cause ifRefused if the agent says that the request is not authenticated. Sent may be nil.
func (t *transport) sendOnce(req *http.Request, sent *token, ifRefused error) (*http.Response, error) {
	resp, err := t.send(req)
	if err != nil {
		return nil, err
	}
	if resp.StatusCode == http.StatusUnauthorized || t.grpc && refusesGRPC(resp, sent) {
		_ = resp.Body.Close()
		return nil, failed(ifRefused)
	}
	conceal(resp.Header, sent)
	if call, _ := req.Context().Value(callKey{}).(Call); call.Presented != nil && sent != nil {
		call.Presented(sent.value)
	}
	return resp, nil
}

func (t *transport) send(req *http.Request) (*http.Response, error) {
	resp, err := t.next.RoundTrip(req)
	if err != nil && t.certificate != nil && refusesCertificate(err) {
		return nil, failed(fmt.Errorf("the agent refuses the certificate in tls: %w", err))
	}
	return resp, err
}

// withToken copies req, without the caller's token and its proof. With nil it has no token at all.
func withToken(req *http.Request, own *token) *http.Request {
	out := *req
	out.Header = make(http.Header, len(req.Header)+1)
	maps.Copy(out.Header, req.Header)
	delete(out.Header, "Authorization")
	delete(out.Header, "Dpop")
	if own != nil {
		out.Header["Authorization"] = []string{"Bearer " + own.value}
	}
	return &out
}

func unsent(req *http.Request, err error) error {
	if req.Body != nil {
		_ = req.Body.Close()
	}
	return err
}

// conceal removes from an answer's header a challenge, which is not the caller's to meet, and each echo of sent.
func conceal(header http.Header, sent *token) {
	const distinct = 8 // a shorter token could be part of any value
	delete(header, "Www-Authenticate")
	if sent == nil {
		return
	}
	echo := sent.value
	if len(echo) < distinct {
		echo = "Bearer " + echo
	}
	maps.DeleteFunc(header, func(_ string, values []string) bool {
		return slices.ContainsFunc(values, func(value string) bool { return strings.Contains(value, echo) })
	})
}

// refusesCertificate knows the TLS alerts about a client's certificate. A server that sends one has read no request.
func refusesCertificate(err error) bool {
	const bad, unsupported, revoked, expired, unknown, unknownCA, denied, required = 42, 43, 44, 45, 46, 48, 49, 116
	remote, ok := errors.AsType[*net.OpError](err)
	return ok && remote.Op == "remote error" && slices.ContainsFunc(
		[]tls.AlertError{bad, unsupported, revoked, expired, unknown, unknownCA, denied, required},
		func(alert tls.AlertError) bool { return alert.Error() == remote.Err.Error() }, // crypto/tls does not export the type that it returns
	)
}
