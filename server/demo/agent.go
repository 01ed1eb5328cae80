package demo

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"time"
)

// ServeAgent runs the echo agent alone, prints its URL, and returns when ctx is done.
func ServeAgent(ctx context.Context, host string, port uint16, out io.Writer) error {
	url, stop, err := startAgent(ctx, host, port)
	if err != nil {
		return err
	}
	defer stop()
	if _, err := fmt.Fprintf(out, "An echo agent is listening at %s\n", url); err != nil {
		return err
	}
	<-ctx.Done()
	return nil
}

func startAgent(ctx context.Context, host string, port uint16) (url string, stop func(), _ error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", net.JoinHostPort(host, strconv.Itoa(int(port))))
	if err != nil {
		return "", nil, fmt.Errorf("start the echo agent: %w; stop the program that has the port, or choose another --port", err)
	}
	agent := &http.Server{Handler: http.HandlerFunc(serveEcho), ReadHeaderTimeout: time.Minute}
	go func() { _ = agent.Serve(listener) }()
	return "http://" + listener.Addr().String(), func() { _ = agent.Close() }, nil
}
