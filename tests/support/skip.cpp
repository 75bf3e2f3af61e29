#include "tests/support/skip.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <set>
#include <vector>

namespace unilog::test {
namespace {

constexpr std::size_t kReasonBytes = 4096;
constexpr int kAllSkipped = 77;

char* reason_now = nullptr;  // of the running case, in memory that its children share
std::set<const doctest::TestCaseData*> chosen;
unsigned passed = 0;
unsigned failed = 0;
unsigned skipped = 0;

void count_skip(const doctest::TestCaseData& test, std::string reason) {
  ++skipped;
  std::replace(reason.begin(), reason.end(), '\n', ' ');
  std::printf("\n[skipped] %s\t%s\n", test.m_name, reason.c_str());
  std::fflush(stdout);
}

class CaseCounter final : public doctest::IReporter {
 public:
  explicit CaseCounter(const doctest::ContextOptions& /*options*/) {}

  void report_query(const doctest::QueryData& query) override {
    chosen.insert(query.data, query.data + query.num_data);
  }

  void test_case_skipped(const doctest::TestCaseData& test) override {
    if (!test.m_skip || !chosen.contains(&test)) return;
    count_skip(test, test.m_description != nullptr ? test.m_description : "its decorator gives no reason");
  }

  void test_case_start(const doctest::TestCaseData& test) override {
    running_ = &test;
    *reason_now = '\0';
  }

  void test_case_end(const doctest::CurrentTestCaseStats& stats) override {
    if (!stats.testCaseSuccess) {
      ++failed;
    } else if (*reason_now != '\0') {
      count_skip(*running_, reason_now);
    } else {
      ++passed;
    }
  }

  void test_run_end(const doctest::TestRunStats& stats) override {
    // doctest prints its own summary next, and would take a case that left early for a pass.
    const_cast<doctest::TestRunStats&>(stats).numTestCasesPassingFilters = passed + failed;
    std::printf("\n[cases] %u passed, %u failed, %u skipped\n", passed, failed, skipped);
    std::fflush(stdout);
  }

  void test_run_start() override {}
  void test_case_reenter(const doctest::TestCaseData& /*test*/) override {}
  void test_case_exception(const doctest::TestCaseException& /*exception*/) override {}
  void subcase_start(const doctest::SubcaseSignature& /*subcase*/) override {}
  void subcase_end() override {}
  void log_assert(const doctest::AssertData& /*assertion*/) override {}
  void log_message(const doctest::MessageData& /*message*/) override {}

 private:
  const doctest::TestCaseData* running_ = nullptr;
};

DOCTEST_REGISTER_LISTENER("cases", 0, CaseCounter);

// doctest reports a case that a decorator skips just as one that the arguments leave out.
void find_chosen(int argc, char** argv) {
  std::vector<const char*> words(argv, argv + argc);
  words.insert(words.end(), {"--no-skip", "--list-test-cases", "--quiet"});
  doctest::Context(static_cast<int>(words.size()), words.data()).run();
}

}  // namespace

void skip_case(const std::string& reason) {
  std::snprintf(reason_now, kReasonBytes, "%s", reason.empty() ? "it gives no reason" : reason.c_str());
}

int run_cases(int argc, char** argv) {
  void* const page = mmap(nullptr, kReasonBytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (page == MAP_FAILED) {
    std::perror("mmap");
    return EXIT_FAILURE;
  }
  reason_now = static_cast<char*>(page);
  find_chosen(argc, argv);
  const int status = doctest::Context(argc, argv).run();
  return status == 0 && passed + failed == 0 && skipped > 0 ? kAllSkipped : status;
}

}  // namespace unilog::test
