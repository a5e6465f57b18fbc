package supervise

import "context"

// Task returns the Spec.New of an actor that keeps no state, and takes no messages. It runs
// work beside itself, again after each crash, and stops once work has returned.
func Task(work func(context.Context)) func(*Self) Actor {
	return func(self *Self) Actor {
		self.Go(func(ctx context.Context) Message {
			work(ctx)
			return taskDone{}
		})
		return task{self}
	}
}

type (
	task     struct{ self *Self }
	taskDone struct{}
)

func (t task) Receive(message Message) {
	if _, done := message.(taskDone); done {
		t.self.Stop()
	}
}

func (task) Close() {}
