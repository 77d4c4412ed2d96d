"""python -m peakgain"""

from peakgain.runs.cli.main import program

if __name__ == "__main__":
    program()
