// Package servers starts Debian's PostgreSQL and redis-server for tests: on
// loopback, behind a password, and with no need for their system services.
package servers

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// Password is in every server's URL, so that a test can see that it is shown nowhere.
const Password = "the-storage-password"

const startTimeout = 2 * time.Minute

// Server is a PostgreSQL or a Redis, which keeps its port and its files when it is stopped and started again.
type Server struct {
	URL string

	dir      string
	command  []string
	ready    string // what its log says once it serves
	shutdown os.Signal
	process  *os.Process
	exited   chan struct{}
}

// newServer makes a folder, and finds a port.
func newServer(ready string, shutdown os.Signal) (_ *Server, port string, _ error) {
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, "", err
	}
	defer listener.Close()
	dir, err := os.MkdirTemp("", "sentinel-server")
	return &Server{dir: dir, ready: ready, shutdown: shutdown}, strconv.Itoa(listener.Addr().(*net.TCPAddr).Port), err
}

// Start runs the server, and waits until it serves.
func (s *Server) Start() error {
	log, err := os.Create(filepath.Join(s.dir, "log"))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := s.prepare(s.command)
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	s.process, s.exited = cmd.Process, exited
	go func() {
		_ = cmd.Wait() // the log tells
		close(exited)
	}()
	for overdue := time.After(startTimeout); ; {
		text, _ := os.ReadFile(log.Name())
		if strings.Contains(string(text), s.ready) {
			return nil
		}
		select {
		case <-time.After(10 * time.Millisecond):
			continue
		case <-exited:
		case <-overdue:
		}
		text, _ = os.ReadFile(log.Name())
		return fmt.Errorf("%s did not start:\n%s", cmd, text)
	}
}

func (s *Server) prepare(command []string) *exec.Cmd {
	cmd := exec.CommandContext(context.Background(), command[0], command[1:]...)
	cmd.Dir = s.dir
	return cmd
}

// Signal sends signal to the server's first process.
func (s *Server) Signal(signal os.Signal) { _ = s.process.Signal(signal) }

// Stop ends the server as a crash would.
func (s *Server) Stop() {
	if s.process != nil {
		s.Signal(s.shutdown)
		<-s.exited
	}
}

// Close stops the server, and removes its files.
func (s *Server) Close() {
	s.Stop()
	_ = os.RemoveAll(s.dir)
}

// StartRedis starts a Redis that keeps nothing on disk. With a folder that holds cert.pem and key.pem, it speaks only TLS.
func StartRedis(certificates string) (*Server, error) {
	s, port, err := newServer("Ready to accept connections", syscall.SIGKILL)
	if err != nil {
		return nil, err
	}
	scheme, listen := "redis", []string{"--port", port}
	if certificates != "" {
		scheme, listen = "rediss", []string{
			"--port", "0", "--tls-port", port, "--tls-auth-clients", "no",
			"--tls-cert-file", filepath.Join(certificates, "cert.pem"), "--tls-key-file", filepath.Join(certificates, "key.pem"),
		}
	}
	s.URL = scheme + "://:" + Password + "@127.0.0.1:" + port
	s.command = append([]string{"redis-server", "--bind", "127.0.0.1", "--save", "", "--requirepass", Password}, listen...)
	return s.orClose(s.Start())
}

func (s *Server) orClose(err error) (*Server, error) {
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}
