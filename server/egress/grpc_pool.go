//nolint:staticcheck // net/http, which replaces this client, can only ping at a fixed rate
package egress

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/sync/singleflight"
)

const (
	// A stream that nobody reads buffers at most maxUnreadBytes.
	maxUnreadBytes, maxFrameBytes = 128 << 10, 16 << 10
	// A gRPC server ends all of a connection's calls at the fourth ping in a silence, unless they come
	// five minutes apart. One is left for the client itself, which may ping when a call is cancelled.
	quickPings   = 2
	slowPingTime = 5*time.Minute + 10*time.Second
)

// grpcPool keeps HTTP/2 connections, and finds those that have gone silent with as few pings as gRPC allows.
type grpcPool struct {
	transport *http2.Transport
	dial      dialFunc
	tls       *tls.Config
	dials     singleflight.Group

	mu    sync.Mutex
	conns []grpcConn
}

type grpcConn struct {
	*http2.ClientConn
	origin string
}

func newGRPCTransport(roots *x509.CertPool, own *tls.Certificate, dial dialFunc) pooled {
	settings := newTransport(roots, dial)
	present(settings.TLSClientConfig, own)
	settings.HTTP2 = &http.HTTP2Config{
		MaxReceiveBufferPerStream: maxUnreadBytes, MaxReadFrameSize: maxFrameBytes, SendPingTimeout: slowPingTime, PingTimeout: pingTimeout,
	}
	pool := &grpcPool{dial: dial, tls: settings.TLSClientConfig.Clone()}
	pool.tls.NextProtos = []string{http2.NextProtoTLS}
	pool.transport, _ = http2.ConfigureTransports(settings) // it fails only the second time
	pool.transport.ConnPool, pool.transport.AllowHTTP = pool, true
	return pool.transport
}

// GetClientConn reserves a stream. Calls that find none share one dial.
func (p *grpcPool) GetClientConn(req *http.Request, address string) (*http2.ClientConn, error) {
	ctx, scheme := req.Context(), req.URL.Scheme
	origin := scheme + "://" + address
	for {
		if conn := p.reserve(origin); conn != nil {
			return conn, nil
		}
		select {
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case dialled := <-p.dials.DoChan(origin, func() (any, error) { return nil, p.connect(context.WithoutCancel(ctx), scheme, address) }):
			if dialled.Err != nil {
				return nil, dialled.Err
			}
		}
	}
}

func (p *grpcPool) reserve(origin string) *http2.ClientConn {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.conns {
		if conn.origin == origin && conn.ReserveNewRequest() {
			return conn.ClientConn
		}
	}
	return nil
}

// MarkDead forgets a connection that takes no more calls.
func (p *grpcPool) MarkDead(dead *http2.ClientConn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.conns = slices.DeleteFunc(p.conns, func(conn grpcConn) bool { return conn.ClientConn == dead })
}

func (p *grpcPool) connect(ctx context.Context, scheme, address string) error {
	socket, err := p.dial(ctx, "tcp", address)
	if err != nil {
		return err
	}
	heard := newHeardConn(socket)
	if socket = heard; scheme == "https" {
		secure, err := handshake(ctx, heard, address, p.tls)
		if err != nil {
			return err
		}
		if socket = secure; secure.ConnectionState().NegotiatedProtocol != http2.NextProtoTLS {
			return errors.Join(errors.New("the server does not offer HTTP/2, which gRPC needs: set agents[].grpc_url"), secure.Close())
		}
		if p.tls.GetClientCertificate != nil {
			return p.addIfAccepted(newAcceptedConn(secure), heard, scheme+"://"+address)
		}
	}
	p.mu.Lock() // first, so that a connection that dies at once is not forgotten before it is known
	defer p.mu.Unlock()
	conn, err := p.transport.NewClientConn(socket)
	if err != nil {
		return err
	}
	p.conns = append(p.conns, grpcConn{conn, scheme + "://" + address})
	go watch(heard.life, conn, heard)
	return nil
}

// addIfAccepted offers a connection to no call until the server has taken the client's certificate.
func (p *grpcPool) addIfAccepted(socket *acceptedConn, heard *heardConn, origin string) error {
	conn, err := p.transport.NewClientConn(socket)
	if err != nil {
		return err
	}
	if err := socket.accepted(); err != nil {
		_ = conn.Close()
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if conn.State().Closed { // MarkDead may have come already
		return errors.New("the server closed the connection at once")
	}
	p.conns = append(p.conns, grpcConn{conn, origin})
	go watch(heard.life, conn, heard)
	return nil
}

// watch closes a connection that does not answer a ping. Once it may not be pinged again,
// its next silence leaves it to the calls that it has, and new ones get another.
func watch(ctx context.Context, conn *http2.ClientConn, socket *heardConn) {
	for range quickPings {
		if !socket.awaitSilence(pingAfter) {
			return
		}
		ctx, cancel := context.WithTimeout(ctx, pingTimeout)
		err := conn.Ping(ctx)
		if cancel(); err != nil && socket.silence() >= pingTimeout {
			socket.closeWith(errors.New("the server has stopped answering, even pings"))
			return
		}
	}
	if socket.awaitSilence(pingAfter) {
		conn.SetDoNotReuse()
	}
}
