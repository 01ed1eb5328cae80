package server

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/watch"
	"github.com/sentinel/sentinel/telemetry"
)

var (
	errNoFile  = errors.New("this gateway was started without a configuration file")
	errStopped = errors.New("the gateway is stopping")
	// errPutOff ends a reload that starts again by itself, and so has not failed.
	errPutOff = errors.New("the reload is put off")
)

// Reload reads the configuration and all that it names again, and puts it in force at once.
// It returns the keys that have changed but keep their running value until a restart. After
// an error nothing has changed. Either way the outcome is logged.
func (s *Server) Reload(ctx context.Context) (restart []string, err error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	next, restart, err := s.prepareReload(ctx)
	if err != nil {
		s.noteNotReloaded(err)
		return nil, err
	}
	s.activate(next)
	s.recorder.Count(telemetry.ReloadApplied)
	if len(restart) > 0 {
		s.log.Warn("restart_needed", "keys", restart)
	}
	s.log.Info("reloaded", "agents", len(next.Config.Agents), "auth", next.Config.Security.Auth.Mode)
	return restart, nil
}

// noteNotReloaded keeps a failure for `status` and the console. The next snapshot that is built has none.
func (s *Server) noteNotReloaded(err error) {
	if errors.Is(err, errPutOff) {
		s.log.Info("reload_waiting", "reason", err)
		return
	}
	if !errors.Is(err, errNoFile) && s.life.Err() == nil {
		failed := *s.current.Load()
		failed.reloadFailure = &manage.ReloadFailure{At: time.Now(), Problems: strings.Split(err.Error(), "\n")}
		s.current.Store(&failed)
	}
	s.recorder.Count(telemetry.ReloadFailed)
	s.log.Error("reload_failed", "error", err)
}

func (s *Server) prepareReload(ctx context.Context) (*snapshot, []string, error) {
	switch {
	case s.load == nil:
		return nil, nil, errNoFile
	case s.life.Err() != nil:
		return nil, nil, errStopped
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.life, cancel)()

	running := s.current.Load()
	read, err := s.read(running)
	s.watcher.Follow(read.files, s.filesInForce) // at once, or a slow build would be followed by another
	if err != nil {
		return nil, nil, err
	}
	next, err := s.build(ctx, read.config, read.local, running)
	if err != nil {
		return nil, nil, err
	}
	s.filesInForce = read.files
	s.watcher.Follow(read.files, s.filesInForce)
	return next, read.restart, nil
}

// reading is what the files said at one moment.
type reading struct {
	files   *watch.State
	config  *config.Config
	restart []string
	local   policy.Source
}

// read refuses files that may be in mid-change. With an error, only files is of use: it is what
// to watch, which includes what a refused configuration names, since that may be what gets fixed.
func (s *Server) read(running *snapshot) (r reading, err error) {
	named := yamldoc.NamedFiles(running.Config.Path)
	before := watch.Take(filesOf(running.Config, named))
	r.files = before
	if r.config, err = s.load(); err == nil {
		r.config, r.restart, err = r.config.Succeeding(running.Config)
	}
	if err == nil {
		r.files = watch.Take(filesOf(r.config, named))
		r.local, err = localPolicy(r.config)
	}
	if file := r.files.BeingWritten(s.filesInForce); file != "" {
		return reading{files: r.files.Unread()}, fmt.Errorf("%w: %s is still open for writing; it will be read once it is closed", errPutOff, file)
	}
	if !before.Retake().Equal(before) || !r.files.Retake().Equal(r.files) {
		return reading{files: r.files.Unread()}, fmt.Errorf("%w: the files changed while they were read; they will be read again", errPutOff)
	}
	if err == nil && r.config.Security.PolicyDir != "" && !hasFolderPolicy(r.local) && hasFolderPolicy(running.rules.local) {
		err = errors.New("security.policy_dir has become empty; if that is meant, remove the key or leave a file with 'policies: []'")
	}
	return r, err
}

func hasFolderPolicy(source policy.Source) bool {
	return slices.ContainsFunc(source.Folders, func(folder policy.Folder) bool { return slices.ContainsFunc(folder.Paths(), decides) })
}

// decides reports whether a file of a policy folder has a say in calls.
func decides(file string) bool {
	return policy.KindOf(file) != policy.OtherFile && !policy.IsTest(file)
}

// filesOf names the files that a snapshot is built from. Named are those that the configuration reads with ${file:PATH}.
func filesOf(cfg *config.Config, named []string) watch.Targets {
	files := append([]string{cfg.Path, cfg.Listen.TLS.CertFile, cfg.Listen.TLS.KeyFile, cfg.Listen.TLS.ClientCAFile}, named...)
	for _, bundle := range cfg.Bundles {
		files = append(append(files, bundle.Path, bundle.CAFile), bundle.PublicKeys...)
	}
	for i := range cfg.Agents {
		agent := &cfg.Agents[i]
		files = append(files, agent.CAFile, agent.TLS.CertFile, agent.TLS.KeyFile)
		if endpoint := agent.Auth.Endpoint(); endpoint != nil { // a token_file is read for each call
			files = append(files, endpoint.CAFile)
		}
	}
	for _, checker := range cfg.Security.Checkers {
		files = append(files, checker.CAFile)
	}
	for _, scheme := range cfg.Security.Auth.Schemes {
		if scheme.JWT != nil {
			files = append(files, scheme.JWT.CAFile, scheme.JWT.JWKSFile)
		}
	}
	files = append(append(files, cfg.Security.Delegation.SigningKey), cfg.Security.Delegation.PreviousKeys...)
	if cfg.Identity != nil {
		files = append(append(files, cfg.Identity.SigningKey), cfg.Identity.PreviousKeys...)
	}
	return watch.Targets{
		Files: files, Tree: cfg.Security.PolicyDir, Counts: decides, Noted: policy.LooksLikePolicy,
		Ignored: []string{cfg.Storage.Dir, cfg.Logging.Audit.Output},
	}
}

// followFiles reloads after each change to the files, and for each request.
func (s *Server) followFiles(requests <-chan os.Signal) {
	reload := func() { _, _ = s.Reload(s.life) } // which logs the outcome
	if s.load != nil {
		s.background.Go(func() { s.watcher.Run(s.life, reload) })
	}
	s.background.Go(func() {
		for {
			select {
			case <-s.life.Done():
				return
			case <-requests:
				s.recorder.ReopenAudit()
				reload()
			}
		}
	})
}

// freeze ends reloads and bundle activations, and waits for one that is under way.
func (s *Server) freeze() {
	s.endLife()
	defer s.background.Wait()
	s.changing.Lock() // a caller's Reload may be about to start pollers
	defer s.changing.Unlock()
}
