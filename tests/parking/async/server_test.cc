// Starts the example server, whose path is in SERVER, and talks to it on the port that it prints.
#include <arpa/inet.h>
#include <liburing.h>
#include <netinet/in.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <deque>
#include <string>
#include <string_view>

#include "gtest/gtest.h"
#include "parklot/tests/support/watchdog.h"

namespace {

// Without its end, and empty once the other side has closed.
std::string read_line(int fd) {
  std::string line;
  for (char next = 0; read(fd, &next, 1) == 1 && next != '\n';) line += next;
  return line;
}

class Client {
 public:
  explicit Client(std::uint16_t port) : fd_(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
    sockaddr_in address{};
    address.sin_family = AF_INET;
    address.sin_port = htons(port);
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    EXPECT_EQ(connect(fd_, reinterpret_cast<sockaddr*>(&address), sizeof address), 0);
  }
  Client(const Client&) = delete;
  Client& operator=(const Client&) = delete;
  ~Client() { close(fd_); }

  void say(std::string_view text) const {
    EXPECT_EQ(send(fd_, text.data(), text.size(), MSG_NOSIGNAL), std::ssize(text));
  }
  [[nodiscard]] std::string hear() const { return read_line(fd_); }

 private:
  int fd_;
};

class Server : public testing::Test {
 protected:
  void SetUp() override {
    io_uring ring{};
    if (io_uring_queue_init(2, &ring, 0) != 0) GTEST_SKIP() << "io_uring is refused here";
    io_uring_queue_exit(&ring);

    const char* path = std::getenv("SERVER");  // NOLINT(concurrency-mt-unsafe): one thread.
    ASSERT_NE(path, nullptr);
    std::array<int, 2> output{};
    ASSERT_EQ(pipe(output.data()), 0);
    pid_ = fork();
    ASSERT_NE(pid_, -1);
    if (pid_ == 0) {
      // If the watchdog ends this test, the server goes too.
      prctl(PR_SET_PDEATHSIG, SIGKILL);
      dup2(output[1], STDOUT_FILENO);
      execl(path, path, nullptr);
      _exit(127);
    }
    close(output[1]);
    const std::string greeting = read_line(output[0]);
    close(output[0]);
    constexpr std::string_view kPrefix = "listening on 127.0.0.1:";
    ASSERT_TRUE(greeting.starts_with(kPrefix)) << greeting;
    port_ = static_cast<std::uint16_t>(std::stoi(greeting.substr(kPrefix.size())));
  }

  void TearDown() override { stop(); }

  void stop() {
    if (pid_ <= 0) return;
    kill(pid_, SIGTERM);
    int status = -1;
    waitpid(pid_, &status, 0);
    pid_ = 0;
    EXPECT_EQ(status, 0);
  }

  pid_t pid_ = 0;
  std::uint16_t port_ = 0;
};

// More clients than the server has cells in its queues or entries in its ring.
TEST_F(Server, GivesEachOfManyClientsItsOwnAnswersInOrder) {
  constexpr std::array<std::array<const char*, 2>, 7> kKnown = {{{"0\n", "0"},
                                                                 {"2\n", "1"},
                                                                 {"10\n", "4"},
                                                                 {"100\n", "25"},
                                                                 {"1000\n", "168"},
                                                                 {"30\n", "10"},
                                                                 {"2000\n", "303"}}};
  constexpr std::size_t kClients = 100;
  constexpr std::size_t kQuestions = 10;
  std::deque<Client> clients;
  for (std::size_t i = 0; i < kClients; ++i) clients.emplace_back(port_);
  for (std::size_t question = 0; question < kQuestions; ++question) {
    for (std::size_t i = 0; i < kClients; ++i) clients[i].say(kKnown[(i + question) % 7][0]);
  }
  for (std::size_t question = 0; question < kQuestions; ++question) {
    for (std::size_t i = 0; i < kClients; ++i) {
      ASSERT_EQ(clients[i].hear(), kKnown[(i + question) % 7][1]);
    }
  }
}

TEST_F(Server, ServesOthersWhileALineIsUnfinished) {
  const Client slow(port_);
  const Client quick(port_);
  slow.say("10");
  quick.say("10\r\n");
  EXPECT_EQ(quick.hear(), "4");
  slow.say("0\n");
  EXPECT_EQ(slow.hear(), "25");
}

TEST_F(Server, OutlivesBadLinesAndClientsThatLeave) {
  Client(port_).say("10000\n10000\n10000\n");
  const Client endless(port_);
  endless.say(std::string(100, '1'));
  EXPECT_EQ(endless.hear(), "");
  const Client client(port_);
  for (const char* bad : {"\n", "ten\n", "10x\n", "-1\n", "10000001\n", "99999999999999999999\n"}) {
    client.say(bad);
    EXPECT_EQ(client.hear(), "error") << bad;
  }
  client.say("10\n");
  EXPECT_EQ(client.hear(), "4");
}

TEST_F(Server, StopsWithClientsIdleAndAtWork) {
  std::deque<Client> clients;
  for (int i = 0; i < 20; ++i) {
    clients.emplace_back(port_).say("2\n");
    EXPECT_EQ(clients.back().hear(), "1");
  }
  for (std::size_t i = 1; i < clients.size(); ++i) clients[i].say("20000\n");
  stop();
  EXPECT_EQ(clients[0].hear(), "");
}

}  // namespace
