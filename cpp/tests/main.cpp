#include <gtest/gtest.h>

#include <iostream>

#include "tests/harness.hpp"

int main(int count, char** arguments) {
  using namespace ranktwo;
  testing::InitGoogleTest(&count, arguments);
  std::cout << "Kernels:";
  for (const std::string& name : tests::kernel_sets()) std::cout << ' ' << name;
  std::cout << '\n';

  Runtime::limit_threads(tests::most_threads);
  int status = 1;
  Runtime::acquire()->run([&] { status = RUN_ALL_TESTS(); });
  Runtime::release();
  return testing::UnitTest::GetInstance()->test_to_run_count() > 0 ? status : 1;
}
