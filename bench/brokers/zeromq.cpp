// ZeroMQ's PUSH and PULL over ipc. The suite bounds the backlog, so there is no high-water mark to stall at.
#include <zmq.h>

#include "bench/brokers/broker.hpp"

namespace bench {
namespace {

void check(bool succeeded) {
  if (!succeeded) throw std::runtime_error{std::string{"ZeroMQ: "} + zmq_strerror(zmq_errno())};
}

class Socket {
 public:
  explicit Socket(int type) : socket_{zmq_socket(context_.get(), type), zmq_close} {
    check(socket_ != nullptr);
    const int none = 0;
    for (const int option : {ZMQ_SNDHWM, ZMQ_RCVHWM, ZMQ_LINGER}) {
      check(zmq_setsockopt(get(), option, &none, sizeof none) == 0);
    }
  }

  void* get() const { return socket_.get(); }

 private:
  std::unique_ptr<void, decltype(&zmq_ctx_term)> context_{zmq_ctx_new(), zmq_ctx_term};
  std::unique_ptr<void, decltype(&zmq_close)> socket_;
};

class Pusher final : public Producer {
 public:
  explicit Pusher(const std::string& address) { check(zmq_connect(socket_.get(), address.c_str()) == 0); }

  void push(std::string_view value) override {
    check(zmq_send(socket_.get(), value.data(), value.size(), 0) >= 0);
  }

 private:
  Socket socket_{ZMQ_PUSH};
};

class Puller final : public Consumer {
 public:
  explicit Puller(const std::string& address) {
    check(zmq_bind(socket_.get(), address.c_str()) == 0);
    zmq_msg_init(&message_);
  }
  Puller(const Puller&) = delete;
  Puller& operator=(const Puller&) = delete;
  ~Puller() override { zmq_msg_close(&message_); }

  std::string_view next() override {
    check(zmq_msg_recv(&message_, socket_.get(), 0) >= 0);
    return {static_cast<const char*>(zmq_msg_data(&message_)), zmq_msg_size(&message_)};
  }

 private:
  Socket socket_{ZMQ_PULL};
  zmq_msg_t message_{};
};

class ZeroMq final : public Broker {
 public:
  std::unique_ptr<Producer> producer() override { return std::make_unique<Pusher>(address()); }
  std::unique_ptr<Consumer> consumer() override { return std::make_unique<Puller>(address()); }
  std::vector<pid_t> servers() const override { return {}; }

 private:
  std::string address() const { return "ipc://" + run_.file("socket"); }

  Scratch run_{kTmpfs};
};

}  // namespace

std::unique_ptr<Broker> make_zeromq() { return std::make_unique<ZeroMq>(); }

}  // namespace bench
