package simnet

// crew runs one job on several goroutines at once, again and again. The caller is its member 0.
type crew struct {
	jobs []chan func(member int)
	done chan struct{}
}

func startCrew(size int) *crew {
	c := &crew{done: make(chan struct{}, size)}
	for member := 1; member < size; member++ {
		jobs := make(chan func(int), 1)
		c.jobs = append(c.jobs, jobs)
		go func() {
			for job := await(jobs); job != nil; job = await(jobs) {
				job(member)
				c.done <- struct{}{}
			}
		}()
	}
	return c
}

func (c *crew) run(job func(member int)) {
	for _, jobs := range c.jobs {
		jobs <- job
	}
	job(0)
	for range c.jobs {
		await(c.done)
	}
}

func (c *crew) dismiss() {
	for _, jobs := range c.jobs {
		close(jobs)
	}
}

// await polls for some tens of microseconds before it sleeps: a window is often shorter than waking a thread.
func await[T any](from <-chan T) T {
	for range 10_000 {
		select {
		case value := <-from:
			return value
		default:
		}
	}
	return <-from
}
